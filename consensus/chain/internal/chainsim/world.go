// Package chainsim runs whole chains in virtual time: the real machine, applier and store of each node,
// over the real engine and journal. It models only what package chain and consensus.Core do with
// goroutines, and the network, the disks and the application.
//
// A test makes a [World], disturbs it, and lets time go by. The checks that oracle.go lists run throughout, and
// the first that fails stops the world. A [Config] and the test's calls determine all that happens.
// [Random] makes up such a test from a seed. plot.go has worlds in which the order forks.
package chainsim

import (
	"fmt"
	"hash"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Config describes a world.
type Config struct {
	Seed uint64
	// Genesis names hosts by the keys of package chaintest.
	Genesis format.Genesis
	// Hosts is how many there are. Each has a key, and so validates in the epochs that name it.
	Hosts int
	// Sources has, for each host, the hosts that are its sources.
	Sources map[int][]int
	// Delay is the least time that a message takes. It may take half as long again.
	Delay time.Duration
	// Uplink is how many bytes a second an honest host can send to its peers, or 0 for no limit.
	Uplink int
	// Forgetful has honest Cores trim their logs as far as the machine lets them.
	Forgetful bool
	// Payments has the application read each transaction as a [Payment], and so be a Describer and an Admitter.
	Payments bool
	// Rewards has the application change every validator's stake in every block. The same sets stay quorums.
	Rewards bool
	// PoolBytes is that of every host, or 0 for the default.
	PoolBytes int
	Snapshots Snapshots
	// Patience is how long anything that is due may take while the world is calm.
	Patience time.Duration
	// Switches turns policies off on every host that starts.
	Switches tuning.Switches
}

// A World is the hosts of one chain, and the network between them. All are down at first.
type World struct {
	config Config
	rules  *format.Rules
	random *rand.Rand

	now time.Duration
	// agenda is what is yet to happen, the earliest last.
	agenda []event
	hosts  []*host
	byKey  map[crypto.PublicKey]*host
	// changes has the validators that each transaction of [World.Change] names.
	changes map[string][]format.Validator
	// amendments has the settings that each transaction of [World.ChangeSettings] names.
	amendments map[string]*format.Settings

	network
	oracle oracle
	// plot is nil unless more validators are faulty than the order tolerates. The checks that take one chain for granted are then off.
	plot *plot
	// hidesStranded keeps from the machines that a Core is stranded. Tests use it to see that nothing depends on that.
	hidesStranded bool
	trace         hash.Hash64
	err           error
}

type event struct {
	at time.Duration
	do func()
}

// New returns a world at time 0.
func New(config Config) (*World, error) {
	rules, err := format.NewRules(config.Genesis)
	if err != nil {
		return nil, err
	}
	w := &World{
		config:     config,
		rules:      rules,
		random:     rand.New(rand.NewPCG(config.Seed, 1)),
		byKey:      make(map[crypto.PublicKey]*host),
		changes:    make(map[string][]format.Validator),
		amendments: make(map[string]*format.Settings),
		network:    network{signed: make(map[dag.Header]bool)},
		trace:      fnv.New64a(),
	}
	w.oracle = newOracle(w)
	for number := range config.Hosts {
		h := newHost(w, number)
		w.hosts = append(w.hosts, h)
		w.byKey[h.key] = h
	}
	w.Every(checkInterval, w.oracle.checkProgress)
	w.Every(checkInterval, w.oracle.sampleReceipts)
	return w, nil
}

// Now returns the time since the world began.
func (w *World) Now() time.Duration { return w.now }

// clock returns what the hosts' clocks show.
func (w *World) clock() time.Time { return time.Unix(1e9, 0).Add(w.now) }

// After runs do once some time has gone by, after all else that is then due.
func (w *World) After(d time.Duration, do func()) {
	at := w.now + max(d, 0)
	i := sort.Search(len(w.agenda), func(i int) bool { return w.agenda[i].at <= at })
	w.agenda = slices.Insert(w.agenda, i, event{at: at, do: do})
}

// Every runs do at an interval, for ever.
func (w *World) Every(interval time.Duration, do func()) {
	w.After(interval, func() {
		w.Every(interval, do)
		do()
	})
}

// Run lets some time go by, and returns the first check that has failed.
func (w *World) Run(d time.Duration) error {
	over := false
	w.After(d, func() { over = true })
	_, err := w.RunUntil(d, func() bool { return over })
	return err
}

// RunUntil lets time go by until something holds, and returns how long that took. It fails beyond a limit.
func (w *World) RunUntil(limit time.Duration, holds func() bool) (time.Duration, error) {
	start := w.now
	for w.err == nil && !holds() {
		next := w.agenda[len(w.agenda)-1]
		if next.at > start+limit {
			w.fail(ErrProgress, "what the test waits for has not happened within %v", limit)
			break
		}
		w.agenda = w.agenda[:len(w.agenda)-1]
		w.now = next.at
		next.do()
	}
	return w.now - start, w.err
}

// Trace returns a digest of every message so far, with its time.
func (w *World) Trace() uint64 { return w.trace.Sum64() }

func (w *World) fail(kind error, format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf("at %v: %w: %s", w.now, kind, fmt.Sprintf(format, args...))
	}
}

// upTo draws a duration from 0 to d.
func (w *World) upTo(d time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(d) + 1))
}

// Start starts those of some hosts that are down.
func (w *World) Start(hosts ...int) {
	for _, i := range hosts {
		w.hosts[i].start()
	}
}

// Crash cuts the power of a host, until [World.Start].
func (w *World) Crash(host int) { w.hosts[host].crash() }

// Stop stops a host in an orderly way, until [World.Start].
func (w *World) Stop(host int) { w.hosts[host].shutDown() }

// CrashAt cuts the power of a host at a later call of its disk or application, counted from 1. It soon
// starts again by itself. 0 takes that back.
func (w *World) CrashAt(host, call int) { w.hosts[host].fuse.Arm(call) }

// Restore gives the application of a host that is down a snapshot of the newest signed block.
func (w *World) Restore(host int) {
	h := w.hosts[host]
	h.application.restore(&w.oracle, w.Height())
	h.snapshotter.broken = nil
	w.oracle.restored(h)
}

// Submit gives a host a transaction that no other call has, as a client does that does not try again.
func (w *World) Submit(host int, tx string) {
	w.hosts[host].submit(tx, func(error) {})
}

// Broadcast gives one transaction to each of some hosts, as a careful client does.
func (w *World) Broadcast(tx string, hosts ...int) {
	w.oracle.repeatedByClient(tx)
	for _, host := range hosts {
		w.Submit(host, tx)
	}
}

// Change submits a transaction that names the next validators, and returns it.
func (w *World) Change(host int, validators []format.Validator) (tx string) {
	tx = fmt.Sprint("change ", len(w.changes))
	w.changes[tx] = validators
	w.Submit(host, tx)
	return tx
}

// ChangeSettings submits a transaction that names the next settings, and returns it.
func (w *World) ChangeSettings(host int, settings format.Settings) (tx string) {
	tx = fmt.Sprint("settings ", len(w.amendments))
	w.amendments[tx] = &settings
	w.Submit(host, tx)
	return tx
}

// Rules returns those after the newest header.
func (w *World) Rules() *format.Rules { return w.oracle.epoch.Rules }

// Height returns the highest that any honest host has signed and stored.
func (w *World) Height() format.Height { return format.Height(len(w.oracle.signedAt) - 1) }

// HeightOf returns that of the last header that a host has shown.
func (w *World) HeightOf(host int) format.Height { return w.hosts[host].shown }

// Ordered reports whether a signed block has a transaction.
func (w *World) Ordered(tx string) bool {
	height := w.oracle.ledger.firstHeight(tx)
	return height > 0 && height <= w.Height()
}
