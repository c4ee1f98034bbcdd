# The variables that make the environment work which `locate` has chosen.

activate() {
    export PATH=$python_prefix/bin:$PATH PETSC_DIR=$petsc_prefix
    unset PETSC_ARCH PYTHONHOME
    if [ "$route" = conda ]; then
        unset VIRTUAL_ENV
        # Unlike a virtual environment, conda's Python would prefer the packages in ~/.local to its own.
        export PYTHONNOUSERSITE=1
        # A cluster's modules set these for another MPI, whose files would be found before the environment's own.
        unset CPATH C_INCLUDE_PATH CPLUS_INCLUDE_PATH LIBRARY_PATH OPAL_PREFIX
        # Firedrake recognises a compiler by its name, and does not know the long names that conda gives them.
        export OMPI_CC=gcc OMPI_CXX=g++
        # Preparing for a cluster's fast network would add over a second to the start of every process.
        export OMPI_MCA_btl=${OMPI_MCA_btl-^ofi} OMPI_MCA_mtl=${OMPI_MCA_mtl-^ofi} UCX_MEM_EVENTS=${UCX_MEM_EVENTS-no}
        # Some IPv6 addresses make every rank print warnings, even where all ranks are on one machine.
        export OMPI_MCA_btl_tcp_disable_family=${OMPI_MCA_btl_tcp_disable_family-6}
    else
        export VIRTUAL_ENV=$python_prefix
    fi
    # Huge pages make the factorisations and their solves faster.
    export GLIBC_TUNABLES=${GLIBC_TUNABLES-glibc.malloc.hugetlb=1}
    # Open MPI's defaults refuse root, as in containers, and more ranks than cores.
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    export OMPI_MCA_rmaps_base_oversubscribe=${OMPI_MCA_rmaps_base_oversubscribe:-1}
    export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}
}
