// All that is compiled for one instruction set, whose vectors have SPN_BYTES bytes.
#include "cpu_simd.h"
#include "cpu_copies.h"
#include "cpu_sweeps.h"
#include "cpu_scan.h"
#include "cpu_gates.h"
#undef SPN_BYTES
