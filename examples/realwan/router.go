//go:build linux

package main

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
)

// A router carries packets between the validators' devices. It does the work of
// netem, which many kernels lack.
type router struct {
	delays  *rtt.Delays
	authors map[netip.Addr]dag.Author
	lines   []*delayLine
	stop    func()

	wireBytes       atomic.Int64 // that left an uplink, even if lost later
	forwarded, late atomic.Int64 // packets, and their lateness in all
}

// startRouter serves the devices, one for each running validator, until stop is called.
func startRouter(o options, delays *rtt.Delays, devices []*os.File) *router {
	r := &router{delays: delays, authors: make(map[netip.Addr]dag.Author)}
	for a := range dag.Author(len(devices)) {
		r.authors[address(a)] = a
		r.lines = append(r.lines, newDelayLine())
	}
	ctx, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	for i, device := range devices {
		up := &uplink{mbit: o.mbit, loss: o.loss, rng: rand.New(rand.NewPCG(o.seed, uint64(i)))}
		workers.Go(func() { r.collect(dag.Author(i), device, up) })
		workers.Go(func() { r.lines[i].run(ctx, func(f flight) { r.deliver(f, device) }) })
	}
	r.stop = func() {
		cancel()
		for _, device := range devices {
			_ = device.SetDeadline(time.Now())
		}
		workers.Wait()
	}
	return r
}

func (r *router) collect(from dag.Author, device *os.File, up *uplink) {
	for buffer := make(packet, maxPacket); ; {
		size, err := device.Read(buffer)
		if err != nil {
			return
		}
		p := buffer[:size]
		if !p.isIPv4() {
			continue
		}
		leaves, queued := up.enqueue(time.Now(), p.wireBytes())
		if !queued {
			continue
		}
		r.wireBytes.Add(int64(p.wireBytes()))
		to, running := r.authors[p.destination()]
		if !running {
			continue
		}
		if lost := up.loses(); !lost {
			r.lines[to].add(flight{leaves.Add(r.delays.Median(from, to)), slices.Clone(p)})
		}
	}
}

func (r *router) deliver(f flight, device *os.File) {
	r.late.Add(int64(time.Since(f.arrival)))
	r.forwarded.Add(1)
	_, _ = device.Write(f.packet) // a refused packet is a lost one
}

// traffic is what a router did between two times.
type traffic struct {
	wireBytes int64
	late      time.Duration // of the mean packet
	cpu       time.Duration
}

// watch returns the traffic between two times.
func (r *router) watch(ctx context.Context, from, until time.Time) traffic {
	sleepUntil(ctx, from)
	bytes := r.wireBytes.Load()
	forwarded := r.forwarded.Load()
	late := r.late.Load()
	cpu := cpuTime()
	sleepUntil(ctx, until)
	return traffic{
		wireBytes: r.wireBytes.Load() - bytes,
		late:      time.Duration((r.late.Load() - late) / max(r.forwarded.Load()-forwarded, 1)),
		cpu:       cpuTime() - cpu,
	}
}
