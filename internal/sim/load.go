package sim

import (
	"slices"
	"time"
)

func (w *world) scheduleLoad() {
	targets := slices.DeleteFunc(w.honest(), func(n *node) bool { return slices.Contains(w.Load.Exclude, n.author) })
	w.submitAtRate(targets, w.Load.Rate, 0, w.Load.Until)
	w.submitAtRate(targets, w.Load.Surge.Rate, w.Load.Surge.From, w.Load.Surge.Until)
}

func (w *world) submitAtRate(targets []*node, rate float64, from, until time.Duration) {
	var sent int
	var next func()
	next = func() {
		targets[sent%len(targets)].submit()
		sent++
		if at := from + time.Duration(float64(sent)/rate*float64(time.Second)); at < until {
			w.at(at, next)
		}
	}
	if rate > 0 {
		w.at(from, next)
	}
}
