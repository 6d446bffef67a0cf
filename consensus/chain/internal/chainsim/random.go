package chainsim

import (
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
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
)

// Random runs the world of a seed under load, through crashes, restarts, partitions, loss, snapshots and changes of validators
// and of settings, mostly with one faulty host. It then lets the world settle. The world is nil only if it could not be made.
func Random(seed uint64) (*World, error) {
	random := rand.New(rand.NewPCG(seed, 3))
	return runAtRandom(randomConfig(seed, random), random)
}

func runAtRandom(config Config, random *rand.Rand) (*World, error) {
	w, err := New(config)
	if err != nil {
		return nil, err
	}
	w.hidesStranded = random.IntN(2) == 0
	clients := w.newCrowd()
	w.corruptAtRandom(func() bool { return clients.active })
	w.Start(chaintest.UpTo(randomHosts)...)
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
	clients.active = false
	for host := range randomHosts {
		w.CrashAt(host, 0)
	}
	return w, w.settleAtRandom()
}

// settleAtRandom runs until all is settled. Few worlds also wait for the early transactions to be dropped, which takes long.
func (w *World) settleAtRandom() error {
	const limit = 5 * time.Minute
	settled := w.Settled
	if w.random.IntN(8) == 0 {
		settled = func() bool { return len(w.oracle.waiting) == 0 && w.Settled() }
	}
	if _, err := w.RunUntil(limit, settled); err != nil {
		return err
	}
	return w.Audit()
}

// randomSettings returns some whose format is no older than a given one.
func randomSettings(random *rand.Rand, oldest format.Format) format.Settings {
	s := chaintest.Genesis(1).Settings
	s.Params.Depth = dag.Round(8 << random.IntN(3))
	s.Interval = []time.Duration{10 * time.Millisecond, 100 * time.Millisecond, 400 * time.Millisecond}[random.IntN(3)]
	if random.IntN(2) == 0 { // Then the shares of a block are tight.
		s.Params.MaxTransactionBytes = randomBytes
		s.MaxBlockBytes = 64_000
	}
	if random.IntN(4) == 0 {
		s.Params.Overlap = 2 + random.IntN(3)
		s.Params.Depth *= dag.Round(s.Params.Overlap)
	}
	if random.IntN(2) == 0 || oldest == format.Format2 {
		s.Format = format.Format2
		s.Window = max([]int{16, 64, 600}[random.IntN(3)], int(1600*time.Millisecond/s.Interval))
		s.MaxBlockWeight = []format.Weight{0, tightWeight, tightWeight}[random.IntN(3)]
		s.EpochLength = []time.Duration{1, 1, 500 * time.Millisecond, 2 * time.Second, 8 * time.Second, time.Minute}[random.IntN(6)]
	}
	return s
}

func randomConfig(seed uint64, random *rand.Rand) Config {
	genesis := chaintest.Genesis(6)
	genesis.Settings = randomSettings(random, format.Format1)
	config := Config{
		Seed:      seed,
		Genesis:   genesis,
		Hosts:     randomHosts,
		Sources:   make(map[int][]int),
		Delay:     time.Duration(10+random.IntN(30)) * time.Millisecond,
		Forgetful: random.IntN(4) > 0,
		Payments:  random.IntN(3) > 0,
		Rewards:   random.IntN(6) == 0,
		PoolBytes: []int{0, 4 * randomBytes, 16 * randomBytes}[random.IntN(3)],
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

// corruptAtRandom takes what tells a maker of junk whether to go on.
func (w *World) corruptAtRandom(active func() bool) {
	host := 2 + w.random.IntN(randomHosts-2)
	faults := []Fault{
		Mute(), Garble(w), VoteTwoWays(w), Equivocate(w, host), Equivocate(w, host), Dawdle(w, 900*time.Millisecond),
		Censor(w, 1), Censor(w, 0.3), Trickle(w, time.Second), Copy(w), Copy(w), Hog(w, 2, tightWeight/2, active),
	}
	switch i := w.random.IntN(len(faults) + 5); {
	case i < len(faults):
		w.Corrupt(host, faults[i])
	case i == len(faults):
		w.Corrupt(host, RelayJunk(w, host, 1, usualWeight, active))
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
	if w.random.IntN(4) == 0 {
		w.After(w.upTo(spellTime), w.amendAtRandom)
	}
	return w.upTo(spellTime), w.mishapAtRandom()
}

func (w *World) mishapAtRandom() (mend func()) {
	hosts := w.random.Perm(randomHosts)
	few := hosts[:1+w.random.IntN(3)]
	switch w.random.IntN(11) {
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
	case 6:
		w.Muffle(hosts[0], true)
		return func() { w.Muffle(hosts[0], false) }
	case 7:
		return w.restarts(hosts)
	case 8:
		return w.restarts(few)
	}
	// A snapshot leaves a gap in the blocks, so hosts 0 and 1, on which all others rely, never get one.
	host := 2 + w.random.IntN(randomHosts-2)
	end := []func(int){w.Crash, w.Stop}[w.random.IntN(2)]
	end(host)
	return func() {
		end(host) // It may have started again by itself.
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

// restarts stops some hosts in an orderly way, and soon starts them again, over and over.
func (w *World) restarts(hosts []int) (mend func()) {
	over := false
	var restart func(host int)
	restart = func(host int) {
		if over {
			return
		}
		w.Stop(host)
		down := w.upTo(restartTime)
		w.After(down, func() {
			if !over {
				w.Start(host)
			}
		})
		w.After(down+w.upTo(spellTime), func() { restart(host) })
	}
	for _, host := range hosts {
		w.After(w.upTo(restartTime), func() { restart(host) })
	}
	return func() {
		over = true
		w.Start(hosts...)
	}
}

func (w *World) changeAtRandom() {
	hosts := []int{0, 1}
	for _, other := range w.random.Perm(randomHosts - 2)[:4+w.random.IntN(2)] {
		hosts = append(hosts, 2+other)
	}
	w.Change(w.random.IntN(2), chaintest.Validators(hosts...))
}

// amendAtRandom changes the settings, now and then together with the validators.
func (w *World) amendAtRandom() {
	s := randomSettings(w.random, w.Rules().Format)
	if w.random.IntN(4) == 0 { // Then some transactions that wait no longer fit.
		s.Params.MaxTransactionBytes = randomBytes / 2
		s.MaxBlockWeight /= 2
	}
	w.ChangeSettings(w.random.IntN(2), s)
	if w.random.IntN(3) == 0 {
		w.changeAtRandom()
	}
}
