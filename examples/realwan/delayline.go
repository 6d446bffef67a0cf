//go:build linux

package main

import (
	"context"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A delayLine holds the packets that are on their way to one validator.
type delayLine struct {
	earlier lifecycle.Signal // the first flight has changed

	mu      sync.Mutex
	flights []flight // by arrival, and then in the order of add
}

type flight struct {
	arrival time.Time
	packet  packet
}

func newDelayLine() *delayLine { return &delayLine{earlier: lifecycle.NewSignal()} }

func (d *delayLine) add(f flight) {
	d.mu.Lock()
	defer d.mu.Unlock()
	i := sort.Search(len(d.flights), func(i int) bool { return d.flights[i].arrival.After(f.arrival) })
	d.flights = slices.Insert(d.flights, i, f)
	if i == 0 {
		d.earlier.Raise()
	}
}

// run calls arrive for each flight when it is due, until ctx is done.
func (d *delayLine) run(ctx context.Context, arrive func(flight)) {
	timer := time.NewTimer(0)
	for ctx.Err() == nil {
		f, wait := d.take()
		if wait <= 0 {
			arrive(f)
			continue
		}
		timer.Reset(wait)
		select {
		case <-timer.C:
		case <-d.earlier:
		case <-ctx.Done():
		}
	}
}

// take removes a flight that is due, or says how long to wait for one.
func (d *delayLine) take() (f flight, wait time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.flights) == 0 {
		return f, time.Hour
	}
	wait = time.Until(d.flights[0].arrival)
	if wait <= 0 {
		f = d.flights[0]
		d.flights[0] = flight{}
		d.flights = d.flights[1:]
	}
	return f, wait
}
