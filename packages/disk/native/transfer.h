// Moves bytes between files and buffers. Large transfers go around the page cache.
#pragma once

#include "calls.h"

namespace apus {

// Each gives an errno or 0, and leaves the number of bytes moved in the call.
int readBytes(Call& call);
int writeBytes(Call& call);

}  // namespace apus
