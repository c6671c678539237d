// What each layer adds to the one compiled module.

#pragma once

#include <nanobind/nanobind.h>

namespace bikejax {

void BindNetworkDays(nanobind::module_& module);
void BindRiding(nanobind::module_& module);
void BindChooser(nanobind::module_& module);
void BindOverflow(nanobind::module_& module);
void BindAnnealer(nanobind::module_& module);

}  // namespace bikejax
