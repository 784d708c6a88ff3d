// Growing a buffer that is used again and again.
#pragma once

#include <algorithm>
#include <vector>

namespace gr::ostbc_blind {

/// Never shrinks, so that nothing is filled again when the size comes back.
template <class T>
void make_room(std::vector<T>& items, size_t size)
{
    items.resize(std::max(items.size(), size));
}

} // namespace gr::ostbc_blind
