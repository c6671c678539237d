// The Python module that native.py loads.

#include "module.h"

#include "xla/ffi/api/c_api.h"

extern "C" {
XLA_FFI_Handler bikejax_stencil;
XLA_FFI_Handler bikejax_visits;
XLA_FFI_Handler bikejax_simulation;
XLA_FFI_Handler bikejax_hidden_stock;
int bikejax_widest_register();
}

namespace nb = nanobind;

static nb::capsule AsCapsule(XLA_FFI_Handler* handler) { return nb::capsule(reinterpret_cast<void*>(handler)); }

NB_MODULE(_library, module) {
  // A search that Ctrl-C has cut short is still there when Python ends.
  nb::set_leak_warnings(false);
  module.attr("jaxlib_version") = BIKEJAX_JAXLIB_VERSION;
  module.attr("source_hash") = BIKEJAX_SOURCE_HASH;
  module.attr("widest_register") = bikejax_widest_register();

  nb::dict xla_handlers;
  xla_handlers["bikejax_stencil"] = AsCapsule(bikejax_stencil);
  xla_handlers["bikejax_visits"] = AsCapsule(bikejax_visits);
  xla_handlers["bikejax_simulation"] = AsCapsule(bikejax_simulation);
  xla_handlers["bikejax_hidden_stock"] = AsCapsule(bikejax_hidden_stock);
  module.attr("xla_handlers") = xla_handlers;

  bikejax::BindNetworkDays(module);
  bikejax::BindRiding(module);
  bikejax::BindChooser(module);
  bikejax::BindOverflow(module);
  bikejax::BindAnnealer(module);
}
