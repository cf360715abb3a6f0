# Each NAME.c is a program, bench_NAME, that a benchmark script drives. None is installed.
file(GLOB programs CONFIGURE_DEPENDS *.c)
foreach(source ${programs})
  get_filename_component(name ${source} NAME_WE)
  add_executable(bench_${name} ${source})
  target_link_libraries(bench_${name} PRIVATE client)
endforeach()

# For defaults.py: other values for the constants in backupd/rewrite/tuning.h, such as MERGE_MIN=4.
target_compile_definitions(rewrite PRIVATE ${BENCH_TUNING})
