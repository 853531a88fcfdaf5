foreach(name library math)
  add_executable(test_${name} test_${name}.cpp)
  target_link_libraries(test_${name} PRIVATE tensortoc)
  target_compile_options(test_${name} PRIVATE -O1 -Wall -Wextra -Werror)
  if(TENSORTOC_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    # The checks left out add a branch to every reference, and the inlined kernels then take too long to compile.
    target_compile_options(
      test_${name} PRIVATE ${sanitizers} -fno-sanitize=null,alignment,vptr,object-size,pointer-overflow
                           -fno-sanitize-address-use-after-scope -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS)
    target_link_options(test_${name} PRIVATE ${sanitizers})
  endif()
  add_test(NAME ${name} COMMAND test_${name})
endforeach()
