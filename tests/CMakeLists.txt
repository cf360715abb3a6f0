pkg_check_modules(CHECK REQUIRED IMPORTED_TARGET check)

harrow_layer(support tests/support ops PkgConfig::CHECK)
target_compile_definitions(support PUBLIC HARROW_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
foreach(front cli server)
  if(TARGET ${front})
    target_link_libraries(support PUBLIC ${front})
  endif()
endforeach()

function(harrow_suite source library)
  get_filename_component(suite ${source} NAME_WE)
  add_executable(${suite} ${source})
  target_link_libraries(${suite} PRIVATE ${library})
  add_test(NAME ${suite} COMMAND ${suite})
  # GLib's slice allocator hides memory from the sanitizers.
  set_tests_properties(${suite} PROPERTIES ENVIRONMENT G_SLICE=always-malloc)
endfunction()

file(GLOB suites CONFIGURE_DEPENDS unit/*_test.c)
foreach(source ${suites})
  harrow_suite(${source} support)
endforeach()

file(GLOB parts CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(part ${parts})
  get_filename_component(directory ${part} DIRECTORY)
  add_subdirectory(${directory})
endforeach()
