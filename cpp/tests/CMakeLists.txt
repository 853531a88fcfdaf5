foreach(name library machine_code math)
  add_executable(test_${name} test_${name}.cpp)
  target_link_libraries(test_${name} PRIVATE tensortoc)
  target_compile_options(test_${name} PRIVATE -O1 -Wall -Wextra -Werror)
  if(TENSORTOC_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(test_${name} PRIVATE ${sanitizers} -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS)
    target_link_options(test_${name} PRIVATE ${sanitizers})
    # With the checks, code that is forced in line takes many minutes to compile.
    target_compile_definitions(test_${name} PRIVATE XSIMD_INLINE_HPP XSIMD_INLINE=inline)
  endif()
  add_test(NAME ${name} COMMAND test_${name})
endforeach()

set_tests_properties(machine_code PROPERTIES SKIP_RETURN_CODE 77) # where there is no encoder
if(NOT CMAKE_CROSSCOMPILING AND CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  target_compile_options(test_machine_code PRIVATE -O0 -march=native)
endif()

if(TENSORTOC_SANITIZE) # the widest kernels are the ones that write machine code
  target_compile_options(test_library PRIVATE -O0 -march=native)
endif()
