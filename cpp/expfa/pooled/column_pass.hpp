// The column half of a pooled sweep: the columns' vectors of PooledLayout.
#pragma once

#include "expfa/pooled/row_pass.hpp"

namespace expfa::pooled {

template <class T>
void sum_columns(const PooledPass<T>& pass, PoolOrder order, const T* states, double* sums);

}  // namespace expfa::pooled
