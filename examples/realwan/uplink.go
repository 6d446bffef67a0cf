//go:build linux

package main

import (
	"math/rand/v2"
	"time"
)

const uplinkQueue = 100 * time.Millisecond

// An uplink decides when each packet of one validator has left, and which are lost.
type uplink struct {
	mbit, loss float64
	rng        *rand.Rand
	free       time.Time // when all that is queued has left
}

// enqueue returns when the packet's last byte leaves, or false if the queue is full.
func (u *uplink) enqueue(now time.Time, bytes int) (time.Time, bool) {
	if u.mbit == 0 {
		return now, true
	}
	if u.free.Before(now) {
		u.free = now
	}
	if u.free.Sub(now) > uplinkQueue {
		return time.Time{}, false
	}
	u.free = u.free.Add(time.Duration(float64(8*bytes) / u.mbit * float64(time.Microsecond)))
	return u.free, true
}

func (u *uplink) loses() bool { return u.rng.Float64() < u.loss }
