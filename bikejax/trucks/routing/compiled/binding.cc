// Gives Python the annealer. annealing.py in this folder names the same fields.

#include <nanobind/stl/vector.h>

#include "../../../compiled/fields.h"
#include "../../../compiled/module.h"
#include "annealing.h"

namespace routing {
namespace {

namespace nb = nanobind;
using bikejax::Fields;

Settings SettingsFrom(Fields fields) {
  Settings settings;
  fields.Take("first_temperature", settings.first_temperature);
  fields.Take("last_temperature", settings.last_temperature);
  fields.Take("steps_between_measures", settings.steps_between_measures);
  fields.Take("visited_centre_chance", settings.visited_centre_chance);
  fields.Take("reorder_chance", settings.reorder_chance);
  fields.Take("reorder_tries", settings.reorder_tries);
  fields.Take("trade_ends_chance", settings.trade_ends_chance);
  fields.Take("further_routes_cut", settings.further_routes_cut);
  fields.Take("longest_cut", settings.longest_cut);
  fields.Take("string_chance", settings.string_chance);
  fields.Take("distance_blur", settings.distance_blur);
  fields.Take("fresh_stations", settings.fresh_stations);
  fields.Take("distance_power", settings.distance_power);
  fields.Take("promise_floor", settings.promise_floor);
  fields.Take("distance_floor", settings.distance_floor);
  fields.Take("own_price_chance", settings.own_price_chance);
  fields.Take("price_blur", settings.price_blur);
  fields.Take("bikes_kept_in_small_change", settings.bikes_kept_in_small_change);
  fields.Take("bikes_kept_in_large_change", settings.bikes_kept_in_large_change);
  fields.Take("small_change_chance", settings.small_change_chance);
  fields.Take("least_shift_of_new_route", settings.least_shift_of_new_route);
  fields.Take("forced_stop_chance", settings.forced_stop_chance);
  fields.Take("random_order_chance", settings.random_order_chance);
  fields.CheckAllTaken();
  return settings;
}

Truck TruckFrom(Fields fields) {
  Truck truck;
  fields.Take("capacity", truck.capacity);
  fields.Take("back", truck.back);
  fields.Take("leave", truck.leave);
  fields.Take("start", truck.start);
  fields.Take("end", truck.end);
  fields.Take("load", truck.load);
  fields.Take("returnable", truck.returnable);
  fields.Take("at_depot", truck.at_depot);
  for (const nb::handle pause : fields.Pop("breaks")) {
    truck.breaks.push_back({nb::cast<double>(pause.attr("start")), nb::cast<double>(pause.attr("end"))});
  }
  fields.CheckAllTaken();
  return truck;
}

Problem ProblemFrom(Fields& fields) {
  Problem problem;
  fields.Take("slots", problem.slots);
  fields.Take("size", problem.size);
  fields.Take("width", problem.width);
  fields.Take("spare", problem.spare);
  fields.Take("stop_seconds", problem.stop_seconds);
  fields.Take("pick_seconds", problem.pick_seconds);
  fields.Take("drop_seconds", problem.drop_seconds);
  fields.Take("driving_penalty", problem.driving_penalty);
  fields.Take("slot_seconds", problem.slot_seconds);
  fields.Take("shortfall_penalty", problem.shortfall_penalty);
  fields.Take("usual_price", problem.usual_price);
  fields.Take("pick", problem.pick);
  fields.Take("drop", problem.drop);
  fields.Take("prize", problem.prize);
  fields.Take("spread", problem.spread);
  fields.Take("hours", problem.hours);
  fields.Take("travel", problem.travel);
  fields.Take("log_promise", problem.log_promise);
  fields.Take("station", problem.station);
  fields.Take("broken", problem.broken);
  for (const nb::handle truck : fields.Pop("trucks")) problem.trucks.push_back(TruckFrom(Fields(truck)));
  fields.CheckAllTaken();
  return problem;
}

Tour TourFrom(Fields fields) {
  Tour tour;
  fields.Take("stops", tour.stops);
  fields.Take("moves", tour.moves);
  fields.Take("gain", tour.gain);
  fields.Take("price", tour.price);
  fields.CheckAllTaken();
  if (tour.stops.empty()) tour.Clear();
  return tour;
}

nb::list AsDicts(const std::vector<Tour>& tours) {
  nb::list dicts;
  for (const Tour& tour : tours) {
    nb::dict fields;
    fields["stops"] = tour.stops;
    fields["moves"] = tour.moves;
    fields["gain"] = tour.gain;
    fields["price"] = tour.price;
    dicts.append(fields);
  }
  return dicts;
}

// An annealer, with the arrays that its problem points to.
struct Bound {
  Bound(nb::dict problem, nb::dict settings, uint64_t seed)
      : arrays(problem), annealer(ProblemFrom(arrays), SettingsFrom(Fields(settings)), seed) {}

  void Offer(int truck, const Stops& stops) { annealer.Offer(truck, stops); }
  void Run(int64_t steps, double spent) { annealer.Run(steps, spent); }
  nb::list Tours() const { return AsDicts(annealer.Tours()); }
  nb::list BestTours() const { return AsDicts(annealer.BestTours()); }

  void Adopt(nb::list dicts) {
    std::vector<Tour> tours;
    for (const nb::handle fields : dicts) tours.push_back(TourFrom(Fields(fields)));
    annealer.Adopt(std::move(tours));
  }

  Fields arrays;
  Annealer annealer;
};

}  // namespace
}  // namespace routing

void bikejax::BindAnnealer(nb::module_& module) {
  using routing::Bound;
  nb::class_<Bound>(module, "Annealer")
      .def(nb::init<nb::dict, nb::dict, uint64_t>())
      .def("offer", &Bound::Offer)
      .def("adopt", &Bound::Adopt)
      .def("run", &Bound::Run, nb::call_guard<nb::gil_scoped_release>())
      .def("tours", &Bound::Tours)
      .def("best_tours", &Bound::BestTours);
}
