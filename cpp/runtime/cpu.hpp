// What the processor and the operating system can run.
#pragma once

#if defined(__x86_64__)
#include <cpuid.h>
#endif

namespace manyfit {

// Levels in ascending order, with spaces between. The bits are those of x86-64-v3 and -v4 in the x86-64
// psABI.
inline const char* supported_levels() {
  const char* levels = "baseline";
#if defined(__x86_64__)
  const auto has = [](unsigned value, unsigned bits) { return (value & bits) == bits; };
  unsigned a = 0, b = 0, c = 0, d = 0;
  if (!__get_cpuid(1, &a, &b, &c, &d) ||
      !has(c, bit_FMA | bit_SSE4_2 | bit_MOVBE | bit_POPCNT | bit_OSXSAVE | bit_AVX | bit_F16C)) {
    return levels;
  }
  if (!__get_cpuid(0x80000001, &a, &b, &c, &d) || !has(c, bit_LZCNT)) return levels;
  unsigned saved = 0;  // the registers that the operating system keeps across a context switch
  __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return levels;
  if (!has(saved, 0x6) || !has(b, bit_AVX2 | bit_BMI | bit_BMI2)) return levels;
  levels = "baseline avx2";
  if (has(saved, 0xe6) && has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512CD | bit_AVX512BW | bit_AVX512VL)) {
    levels = "baseline avx2 avx512";
  }
#endif
  return levels;
}

}  // namespace manyfit
