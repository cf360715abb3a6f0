cmake_minimum_required(VERSION 3.22)
project(harrow VERSION 1.0.0 LANGUAGES C DESCRIPTION "Deduplicating backup appliance")

option(HARROW_TESTS "Build the Check suites" OFF)
option(HARROW_WERROR "Treat warnings as errors" OFF)
set(HARROW_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined or thread")

include(GNUInstallDirs)
include(cmake/Compiler.cmake)
include(cmake/Dependencies.cmake)
include(cmake/Layers.cmake)

# Each layer may use only the layers that it names, and what they use.
harrow_layer(base base PkgConfig::GLIB PkgConfig::CRYPTO PkgConfig::ISAL Threads::Threads m)
harrow_layer(pool pool base PkgConfig::ZSTD PkgConfig::CURL)
harrow_layer(catalog catalog pool PkgConfig::JANSSON)
harrow_layer(index index pool ${BERKELEY_DB})
harrow_layer(rewrite backupd/rewrite catalog)
harrow_layer(formats formats catalog PkgConfig::ARCHIVE PkgConfig::ZLIB PkgConfig::LZMA
             BZip2::BZip2)
harrow_layer(ingest backupd/ingest rewrite index formats)
harrow_layer(restore restore formats)
harrow_layer(gc gc catalog)
harrow_layer(maintenance maintenance restore gc)
harrow_layer(reliability reliability restore)
harrow_layer(ops ops ingest maintenance reliability)
harrow_registry(ops op)

foreach(part cli backupd/server bench packaging)
  if(EXISTS ${PROJECT_SOURCE_DIR}/${part}/CMakeLists.txt)
    add_subdirectory(${part})
  endif()
endforeach()

if(HARROW_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
