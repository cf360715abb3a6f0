file(GLOB suites CONFIGURE_DEPENDS *_test.c)
file(GLOB shared CONFIGURE_DEPENDS *.c)
list(REMOVE_ITEM shared ${suites})
add_library(fault STATIC ${shared})
target_link_libraries(fault PUBLIC support)

foreach(source ${suites})
  harrow_suite(${source} fault)
endforeach()
