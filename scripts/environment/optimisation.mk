# Read by make before PETSc's own makefile. A solve spends its time in CHOLMOD, MUMPS, BLAS and the few parts of PETSc
# that are listed here; optimising the rest would add over a minute to the build.
vk_busy := sys/memory/% sys/utils/% vec/is/is/% vec/is/section/% vec/is/sf/impls/basic/% vec/is/utils/% \
    vec/vec/impls/% vec/vec/utils/% mat/interface/% mat/utils/% mat/graphops/order/% mat/impls/aij/seq/% \
    mat/impls/aij/mpi/m% mat/impls/preallocator/% dm/interface/% dm/label/% dm/impls/plex/transform/% \
    $(addprefix dm/impls/plex/plex,.% interpolate% distribute% partition% reorder% section% submesh%)

build/obj/%.o: CCPPFLAGS += $(if $(filter $(addprefix build/obj/src/,$(vk_busy)),$@),-O1,-O0)
