// One copy of the kernels, for the instruction set that JAXBOOT_VARIANT names.
#include <nanobind/stl/string.h>

#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {

void bind_draws(nb::module_& module);
void bind_shuffles(nb::module_& module);
void bind_binomials(nb::module_& module);
void bind_gammas(nb::module_& module);
void bind_posteriors(nb::module_& module);
void bind_glm(nb::module_& module);
void bind_ranks(nb::module_& module);
void bind_moments(nb::module_& module);
void bind_least_squares(nb::module_& module);
void bind_effects(nb::module_& module);
void bind_quantile_regression(nb::module_& module);
void bind_quantiles(nb::module_& module);
void bind_influence(nb::module_& module);
void bind_halfspaces(nb::module_& module);
void bind_deepest(nb::module_& module);
void bind_medians(nb::module_& module);
void bind_logconcave(nb::module_& module);
void bind_modes(nb::module_& module);
void bind_polytopes(nb::module_& module);
void bind_outlyingness(nb::module_& module);
void bind_space_medians(nb::module_& module);
void bind_directions(nb::module_& module);

namespace {

// Those that this processor and its operating system can run, the widest last.
std::vector<std::string> variants() {
  std::vector<std::string> names{"baseline"};
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return names;
  names.emplace_back("avx2");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
    names.emplace_back("avx512");
  }
#endif
  return names;
}

nb::ndarray<nb::numpy, double> evaluate(const Estimator& estimator, const Batch& batch) {
  require(batch.sampler->n == estimator.n + batch.n_atoms(),
          "The resamples are of another number of rows.");
  if (const auto& atoms = batch.atoms) {
    require(batch.sampler->length == 0 && estimator.atom_width() > 0, "Atoms are not taken here.");
    require(atoms->shape(0) == batch.count && atoms->shape(2) == estimator.atom_width(),
            "The atoms have another shape.");
  }
  return output<double>(batch.count, estimator.width, [&](double* out) {
    BatchDraws draws(batch);
    estimator.values(draws, out);
  });
}

void bind_all(nb::module_& module) {
  nb::set_leak_warnings(false);
  module.def("variants", variants);
  bind_draws(module);
  nb::class_<Estimator>(module, "Estimator").def("__call__", evaluate);
  for (const auto bind : {bind_shuffles,      bind_binomials,     bind_gammas,
                          bind_posteriors,    bind_moments,       bind_glm,
                          bind_ranks,         bind_least_squares, bind_quantiles,
                          bind_influence,     bind_halfspaces,    bind_deepest,
                          bind_medians,       bind_polytopes,     bind_outlyingness,
                          bind_space_medians, bind_directions,    bind_modes,
                          bind_logconcave,    bind_effects,       bind_quantile_regression}) {
    bind(module);
  }
}

}  // namespace
}  // namespace JAXBOOT_VARIANT

// The extra step expands the name.
#define JAXBOOT_MODULE(name) NB_MODULE(name, module)
JAXBOOT_MODULE(JAXBOOT_VARIANT) { JAXBOOT_VARIANT::bind_all(module); }
