# Each target is linked with libFuzzer in the build that run.sh makes, and in any other with
# slice.c, which mutates the seeds blindly for a moment.
file(GLOB targets CONFIGURE_DEPENDS *_fuzz.c)
if(HARROW_SANITIZE MATCHES "fuzzer-no-link")
  add_library(fuzz_driver OBJECT libfuzzer.c)
  target_link_options(fuzz_driver PUBLIC -fsanitize=fuzzer)
else()
  add_library(fuzz_driver OBJECT slice.c)
endif()
target_link_libraries(fuzz_driver PUBLIC support)

foreach(source ${targets})
  harrow_suite(${source} fuzz_driver)
endforeach()
