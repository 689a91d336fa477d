cmake_minimum_required(VERSION 3.20)
project(manyfit LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
include(third_party/eigen.cmake)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(all_levels baseline avx2 avx512)
else()
  set(all_levels baseline)
endif()
set(MANYFIT_LEVELS "${all_levels}" CACHE STRING "Instruction sets to build; name one for a quick edit loop")
set(MANYFIT_UNOPTIMISED "" CACHE STRING "Instruction sets that will not be run, and need only compile")
option(MANYFIT_UNITY "Compile the kernels in batches: quicker once, slower in an edit loop" ON)
option(MANYFIT_WERROR "Treat compiler warnings as errors" OFF)
set(MANYFIT_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

set(flags_baseline "")
set(flags_avx2 -march=x86-64-v3)
set(flags_avx512 -march=x86-64-v4 -mprefer-vector-width=512)

include_directories(cpp)
# Double-double sums and reproducible bits need every fused multiply-add to be written out.
add_compile_options(-ffp-contract=off -fno-math-errno -Wall -Wextra -Wshadow -Wno-psabi
                    $<$<BOOL:${MANYFIT_WERROR}>:-Werror>)
# Templates join masks with & and |, which are bools for one lane.
add_compile_options($<$<CXX_COMPILER_ID:Clang,AppleClang>:-Wno-bitwise-instead-of-logical>)
if(MANYFIT_SANITIZE)
  add_compile_options(-fsanitize=${MANYFIT_SANITIZE} -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS -O1 -g1)
  add_link_options(-fsanitize=${MANYFIT_SANITIZE})
endif()

# Code that does not see the vector type is the same at every level, so it is compiled once.
file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
list(FILTER binding_sources EXCLUDE REGEX "cpu_module.cpp$")
add_library(bindings OBJECT ${binding_sources})
target_link_libraries(bindings PRIVATE pybind11::module)
target_include_directories(bindings SYSTEM PRIVATE ${Python_NumPy_INCLUDE_DIRS})
set_target_properties(bindings PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(bindings PRIVATE -O2)
# Keeps pthread_exit from unwinding the core's frames: see cpp/bindings/gil.cpp. 32-bit ARM has another unwinder.
if(CMAKE_SYSTEM_NAME STREQUAL "Linux" AND CMAKE_SIZEOF_VOID_P EQUAL 8)
  target_compile_definitions(bindings PRIVATE MANYFIT_WRAP_PERSONALITY)
  target_link_options(bindings INTERFACE LINKER:--wrap=__gxx_personality_v0)
endif()

file(GLOB portable_sources CONFIGURE_DEPENDS cpp/runtime/*.cpp cpp/linalg/portable/*.cpp cpp/layouts/keys/*.cpp
     cpp/solvers/*.cpp cpp/estimators/clustered/*.cpp cpp/estimators/clustered/mixed/*.cpp)
add_library(portable OBJECT ${portable_sources})
set_target_properties(portable PROPERTIES UNITY_BUILD ${MANYFIT_UNITY} UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(portable PRIVATE -O2)
target_link_libraries(portable PRIVATE Eigen3::Eigen)
# Its Eigen has a namespace of its own: see cpp/linalg/portable/eigen.hpp.
target_compile_definitions(portable PRIVATE Eigen=PortableEigen EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE)

file(GLOB kernel_sources CONFIGURE_DEPENDS cpp/special/*.cpp cpp/linalg/*.cpp cpp/triangle/*.cpp
     cpp/layouts/*.cpp cpp/layouts/shared/*.cpp cpp/layouts/windows/*.cpp cpp/rows/*.cpp cpp/inference/*.cpp
     cpp/estimators/*.cpp cpp/estimators/penalized/*.cpp cpp/estimators/serial/*.cpp)
foreach(level IN LISTS MANYFIT_LEVELS)
  if(NOT level IN_LIST all_levels)
    message(FATAL_ERROR "MANYFIT_LEVELS has '${level}'; this processor family has: ${all_levels}")
  endif()
  Python_add_library(core_${level} MODULE WITH_SOABI ${kernel_sources})
  # Parsing the headers costs more than compiling most files, so they are compiled in a few batches.
  set_target_properties(core_${level} PROPERTIES UNITY_BUILD ${MANYFIT_UNITY} UNITY_BUILD_BATCH_SIZE 10)
  target_link_libraries(core_${level} PRIVATE bindings portable Eigen3::Eigen Threads::Threads)
  target_compile_options(core_${level} PRIVATE ${flags_${level}})
  if(level IN_LIST MANYFIT_UNOPTIMISED)
    target_compile_options(core_${level} PRIVATE -O0)
  endif()
  # Eigen's AVX-512 square root is approximate unless EIGEN_FAST_MATH is 0.
  target_compile_definitions(core_${level} PRIVATE EIGEN_FAST_MATH=0 EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE)
  set_target_properties(core_${level} PROPERTIES OUTPUT_NAME _core LIBRARY_OUTPUT_DIRECTORY ${level})
  install(TARGETS core_${level} DESTINATION manyfit/_native/${level})
endforeach()

Python_add_library(_cpu MODULE WITH_SOABI cpp/bindings/cpu_module.cpp)
install(TARGETS _cpu DESTINATION manyfit/_native)
