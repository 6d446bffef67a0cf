package chainsim

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/dag"
)

const (
	// A random run has randomHosts. Six or seven of them validate at a time, so that one may be faulty.
	randomHosts = 8
	// It has randomSpells of trouble, each of up to spellTime, with a rest of up to as long after each.
	randomSpells = 5
	spellTime    = 3 * time.Second
	// strandTime is how long a host must be cut off for the others to trim what it lacks.
	strandTime = 6 * time.Second
	// loadInterval is the time between its transactions.
	loadInterval = 150 * time.Millisecond
)

// Random runs the world of a seed under load, through crashes, partitions, loss, snapshots and changes of validators,
// mostly with one faulty host. It then lets the world settle. The world is nil only if it could not be made.
func Random(seed uint64) (*World, error) {
	random := rand.New(rand.NewPCG(seed, 3))
	w, err := New(randomConfig(seed, random))
	if err != nil {
		return nil, err
	}
	w.hidesStranded = random.IntN(2) == 0
	w.corruptAtRandom()
	w.Start(chaintest.UpTo(randomHosts)...)
	loaded := true
	w.Every(loadInterval, func() {
		if loaded {
			w.Submit(random.IntN(randomHosts), fmt.Sprintf("%-*d", random.IntN(2000), w.now))
		}
	})
	for range randomSpells {
		lasts, mend := w.troubleAtRandom()
		if err := w.Run(lasts); err != nil {
			return w, err
		}
		mend()
		if err := w.Run(w.upTo(spellTime)); err != nil {
			return w, err
		}
	}
	loaded = false
	for host := range randomHosts {
		w.CrashAt(host, 0)
	}
	_, err = w.RunUntil(time.Minute, w.Settled)
	return w, err
}

func randomConfig(seed uint64, random *rand.Rand) Config {
	genesis := chaintest.Genesis(6)
	genesis.Params.Depth = dag.Round(8 << random.IntN(3))
	genesis.Interval = []time.Duration{10 * time.Millisecond, 100 * time.Millisecond, 400 * time.Millisecond}[random.IntN(3)]
	if random.IntN(2) == 0 { // Then the shares of a block are tight.
		genesis.Params.MaxTransactionBytes = 2000
		genesis.MaxBlockBytes = 64_000
	}
	config := Config{
		Seed:      seed,
		Genesis:   genesis,
		Hosts:     randomHosts,
		Sources:   make(map[int][]int),
		Delay:     time.Duration(10+random.IntN(30)) * time.Millisecond,
		Forgetful: random.IntN(4) > 0,
		Patience:  15 * time.Second,
	}
	// One honest source is enough, if it is not itself behind. Hosts 0 and 1 are honest, and always validate.
	for host := range randomHosts {
		config.Sources[host] = []int{(host + 1) % 2}
		other := random.IntN(randomHosts)
		if other != host {
			config.Sources[host] = append(config.Sources[host], other)
		}
	}
	return config
}

func (w *World) corruptAtRandom() {
	host := 2 + w.random.IntN(randomHosts-2)
	faults := []Fault{Mute(), Garble(w), VoteTwoWays(w), Equivocate(w, host), Dawdle(w, 900*time.Millisecond)}
	i := w.random.IntN(len(faults) + 2)
	if i < len(faults) {
		w.Corrupt(host, faults[i])
	}
}

// troubleAtRandom begins some trouble, and returns how long it is to last and what ends it.
func (w *World) troubleAtRandom() (lasts time.Duration, mend func()) {
	if w.random.IntN(5) == 0 {
		// No epoch may end meanwhile, or the host would need no checkpoint.
		w.Partition(w.random.IntN(randomHosts))
		return strandTime + w.upTo(spellTime), func() { w.Partition() }
	}
	if w.random.IntN(2) == 0 {
		w.After(w.upTo(spellTime), w.changeAtRandom)
	}
	return w.upTo(spellTime), w.mishapAtRandom()
}

func (w *World) mishapAtRandom() (mend func()) {
	hosts := w.random.Perm(randomHosts)
	few := hosts[:1+w.random.IntN(3)]
	switch w.random.IntN(7) {
	case 0:
		w.Partition(few...)
		return func() { w.Partition() }
	case 1:
		w.Lose(w.random.Float64() / 4)
		return func() { w.Lose(0) }
	case 2:
		for _, host := range few {
			w.CrashAt(host, 1+w.random.IntN(40))
		}
		return func() {}
	case 3:
		return w.outage(hosts)
	case 4:
		return w.outage(few)
	case 5:
		return w.outage(hosts[:1])
	}
	// A snapshot leaves a gap in the blocks, so hosts 0 and 1, on which all others rely, never get one.
	host := 2 + w.random.IntN(randomHosts-2)
	w.Crash(host)
	return func() {
		w.Crash(host) // It may have started again by itself.
		w.Restore(host)
		w.Start(host)
	}
}

func (w *World) outage(hosts []int) (mend func()) {
	for _, host := range hosts {
		w.Crash(host)
	}
	return func() { w.Start(hosts...) }
}

func (w *World) changeAtRandom() {
	hosts := []int{0, 1}
	for _, other := range w.random.Perm(randomHosts - 2)[:4+w.random.IntN(2)] {
		hosts = append(hosts, 2+other)
	}
	w.Change(w.random.IntN(2), chaintest.Validators(hosts...))
}
