package chainsim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// In these scenes host 5 is a validator, and host 6 a follower of all six. Each joins the first five.
const (
	lateValidator = 5
	lateFollower  = 6
	mebibyte      = 1 << 20
)

var joiners = []int{lateValidator, lateFollower}

// pruning returns a scene whose hosts take a snapshot of each fourth block, and keep few blocks.
func pruning(f format.Format, size int) Config {
	config := scene(f, near, 1)
	config.Snapshots = Snapshots{Interval: 4, Bytes: size, Prunes: true}
	config.Patience = 2 * time.Minute
	config.Forgetful = true
	config.Genesis.Params.Depth = 8
	return config
}

// outgrow makes blocks until the first five hosts offer a snapshot, and have dropped the next block of each that is absent.
func (w *World) outgrow(t *testing.T) {
	from := w.Height()
	w.await(t, func() bool { return w.hosts[0].process.answers() })
	for _, h := range w.hosts[:5] {
		for h.process.state.Contents.First <= from+1 {
			w.commit(t)
		}
	}
	w.run(t, 2*tuning.ListInterval+time.Duration(w.config.Snapshots.Bytes)*time.Second/tuning.SnapshotRate)
}

// outgrown returns a world that has gone on without the joiners.
func outgrown(t *testing.T, config Config) *World {
	w := newWorld(t, config)
	w.up(t, chaintest.UpTo(5)...)
	w.outgrow(t)
	return w
}

// join starts a host, and returns how long it takes to be level, and the most that it has staged at a time.
func (w *World) join(t *testing.T, host int) (took time.Duration, staged uint64) {
	t.Helper()
	w.Start(host)
	took = w.await(t, func() bool {
		p := w.hosts[host].process
		if p != nil {
			staged = max(staged, p.machine.Joining().Fetched)
		}
		return p.answers() && w.HeightOf(host) == w.Height()
	})
	return took.Round(10 * time.Millisecond), staged
}

// requireJoined holds that a host orders, that the chain can rely on it, and that nothing is left of its download.
func (w *World) requireJoined(t *testing.T, host int) {
	t.Helper()
	if host == lateValidator {
		w.Crash(4)
	}
	tx := fmt.Sprint("joined at ", w.Now())
	w.Submit(host, tx)
	w.awaitOrdered(t, tx)
	w.Start(chaintest.UpTo(w.config.Hosts)...)
	w.settle(t)
	require.Positive(t, w.hosts[host].book.snapshot)
	staging := func(name string) bool { return strings.HasPrefix(name, "snapshot-") }
	require.False(t, slices.ContainsFunc(w.hosts[host].disk.Names(), staging))
}

func eachJoiner(t *testing.T, test func(t *testing.T, f format.Format, host int)) {
	for _, f := range formats {
		for _, host := range joiners {
			t.Run(fmt.Sprintf("Format%d,host %d", f+1, host), func(t *testing.T) { test(t, f, host) })
		}
	}
}

func TestANodeThatFallsBehindAllPeersRestoresItself(t *testing.T) {
	for _, away := range []string{"down", "cut off"} {
		t.Run(away, func(t *testing.T) {
			eachJoiner(t, func(t *testing.T, f format.Format, host int) {
				testsize.Sample(t, f == format.Format2)
				w := running(t, pruning(f, 2*mebibyte))
				w.grow(t, 2)
				w.settle(t)
				w.Partition(host)
				if away == "down" {
					w.Crash(host)
				}
				w.outgrow(t)
				w.Partition()
				took, _ := w.join(t, host)
				require.Less(t, took, 8*time.Second)
				w.requireJoined(t, host)
			})
		})
	}
}

func TestARestoreCrossesEpochsAndANewFormat(t *testing.T) {
	for _, host := range joiners {
		w := running(t, pruning(format.Format1, mebibyte))
		w.grow(t, 2)
		w.Partition(host)
		w.change(t, 0, 1, 2, 3, 4)
		w.change(t, chaintest.UpTo(6)...)
		settings := w.Rules().Settings
		settings.Format = format.Format2
		settings.Window = 64
		w.ChangeSettings(0, settings)
		w.await(t, func() bool { return w.Rules().Format == format.Format2 })
		w.Broadcast("in the window", 0)
		w.grow(t, 1)
		w.outgrow(t)
		w.Partition()
		w.join(t, host)
		require.Greater(t, w.hosts[host].book.snapshot, w.oracle.ledger.firstHeight("in the window"))
		require.NotNil(t, w.receipt(t, host, "in the window").applied)
		w.Broadcast("in the window", host) // The oracle sees to it that this is in no second block.
		w.requireJoined(t, host)
	}
}

func TestARestoredValidatorAbstainsUntilAHeaderIsStrong(t *testing.T) {
	w := running(t, pruning(format.Format2, mebibyte))
	w.grow(t, 2)
	w.settle(t)
	w.Partition(lateValidator)
	for i, h := range w.hosts[:5] { // So the header of a snapshot is strong only through a later one.
		h.deaf = func(m Message) bool {
			vote, err := mesh.DecodeHeaderSignature(m.Bytes)
			return err == nil && vote.Height%w.config.Snapshots.Interval == 0 && m.From == (i+1)%5
		}
	}
	w.outgrow(t)
	w.grow(t, 1)
	h := w.hosts[lateValidator]
	pledged := h.process.state.LastPledge
	require.Positive(t, pledged.Height)

	abstained := false
	w.Partition()
	w.await(t, func() bool {
		s := h.process.state
		if s.Abstains() {
			abstained = true
			require.Equal(t, pledged, s.LastPledge)
		}
		return h.process.answers() && w.HeightOf(lateValidator) == w.Height()
	})
	require.True(t, abstained)
	w.requireJoined(t, lateValidator)
}

func TestARestoreSurvivesACrashAtEveryStep(t *testing.T) {
	const followers = 200
	// Each host gets a false snapshot first, since that is smaller.
	prepare := func(t *testing.T, f format.Format, fragile bool, followers int) *World {
		config := scene(f, near, followers)
		config.Snapshots = Snapshots{Interval: 4, Bytes: 2*mebibyte + 1000, Prunes: true, Fragile: fragile}
		if f == format.Format2 {
			config.Genesis.EpochLength = time.Nanosecond
		}
		w := newWorld(t, config)
		w.up(t, chaintest.UpTo(5)...)
		w.change(t, 0, 1, 2, 3, 4)
		w.change(t, chaintest.UpTo(6)...)
		w.outgrow(t)
		w.CorruptSnapshots(0, w.forging(1, false))
		return w
	}
	crashes := func(t *testing.T, w *World, host, call int) bool {
		before := w.Counts()
		w.CrashAt(host, call)
		w.join(t, host)
		w.CrashAt(host, 0)
		crashed := w.Counts().Crashes > before.Crashes
		require.True(t, crashed || w.Counts().Restores == before.Restores+2)
		return crashed
	}
	for _, f := range formats {
		for _, fragile := range []bool{false, true} {
			t.Run(fmt.Sprintf("Format%d,fragile=%t,followers", f+1, fragile), func(t *testing.T) {
				onlyIfFull(t, fragile && f == format.Format2)
				w := prepare(t, f, fragile, followers)
				stride := testsize.Pick(5, 1)
				for host := lateFollower; crashes(t, w, host, 1+stride*(host-lateFollower)); host++ {
					w.Stop(host)
				}
			})
			t.Run(fmt.Sprintf("Format%d,fragile=%t,a validator", f+1, fragile), func(t *testing.T) {
				onlyIfFull(t, false)
				for call, crashed := 1, true; crashed; call++ {
					w := prepare(t, f, fragile, 0)
					crashed = crashes(t, w, lateValidator, call)
					w.requireJoined(t, lateValidator)
				}
			})
		}
	}
}

func TestAValidatorWhoseCoreHasOutrunTheKeptHeadersGoesOnFromItsOwnState(t *testing.T) {
	for _, f := range formats {
		config := pruning(f, mebibyte)
		config.Forgetful = false
		w := running(t, config)
		w.grow(t, 2)
		w.settle(t)
		w.Partition(lateValidator)
		w.outgrow(t)
		w.Partition()
		w.settle(t)
		require.Equal(t, w.Height(), w.hosts[lateValidator].process.state.Contents.Resumed())
		require.Zero(t, w.Counts().Restores)
	}
}

func TestSeveralSuppliersShareADownloadThatResumes(t *testing.T) {
	const parts = 40
	for _, host := range joiners {
		w := outgrown(t, pruning(format.Format1, parts*mebibyte))
		var counts []map[uint32]int
		for supplier := range 5 {
			counts = append(counts, make(map[uint32]int))
			w.CorruptSnapshots(supplier, counting(counts[supplier]))
		}
		w.Start(host)
		w.await(t, func() bool { return w.hosts[host].process.machine.Joining().Fetched > parts*3/4*mebibyte })
		w.Crash(host)
		w.run(t, time.Second)
		for _, c := range counts {
			require.GreaterOrEqual(t, len(c), parts/10)
			clear(c)
		}
		w.CorruptSnapshots(0, w.forging(1, false)) // Its smaller offer must not take the place of what has come.

		w.join(t, host)
		asked := make(map[uint32]bool)
		for _, c := range counts {
			for part := range c {
				asked[part] = true
			}
		}
		require.LessOrEqual(t, len(asked), parts/4+tuning.Helpers, "the rest, and those that were yet to be written")
		require.Equal(t, 1, w.Counts().Restores)
	}
}

func TestLiarsCostBoundedTimeAndDisk(t *testing.T) {
	const parts, liars = 8, 4
	largest := tuning.SnapshotBytes/mebibyte - 1
	pace := tuning.PartTime - 4*near
	lies := []struct {
		name string
		make func(w *World) lie
	}{
		{"none", func(*World) lie { return truthful }},
		{"silence", (*World).silent},
		{"wrong parts", func(*World) lie { return garbling(1) }},
		{"a wrong manifest", func(*World) lie { return garbling(0) }},
		{"a small false state", func(w *World) lie { return w.forging(1, false) }},
		{"a large false state", func(w *World) lie { return w.forging(2*parts-1, false) }},
		{"a large false state, at the least pace", func(w *World) lie { return w.trickling(pace, w.forging(2*parts-1, false)) }},
		{"a huge false state", func(w *World) lie { return w.forging(largest, false) }},
		{"a size beyond the limit", func(*World) lie {
			return editingCatalogs(func(c *format.Catalog) { c.Offers[0].PieceBytes = format.MaxSnapshotBytes })
		}},
		{"a height that nobody has signed", func(*World) lie { return editingCatalogs(func(c *format.Catalog) { c.Offers[0].Height += 1000 }) }},
		{"endless offers", func(w *World) lie { return w.forging(1, true) }},
		{"true parts that trickle", func(w *World) lie { return w.trickling(4*time.Second, truthful) }},
		{"false parts that trickle", func(w *World) lie { return w.trickling(4*time.Second, w.forging(2, true)) }},
	}
	for n, l := range lies {
		for i, host := range joiners {
			t.Run(fmt.Sprintf("%s,host %d", l.name, host), func(t *testing.T) {
				onlyIfFull(t, n%2 == i)
				testsize.Sample(t, n%3 == 0)
				config := pruning(formats[i], parts*mebibyte)
				config.Snapshots.Fragile = true
				w := outgrown(t, config)
				for liar := range liars {
					w.CorruptSnapshots(liar, l.make(w))
				}
				took, staged := w.join(t, host)
				t.Logf("%v, %d MiB, %d restores (simulated)", took, staged/mebibyte, w.Counts().Restores)
				turn := tuning.AttemptGrace + (tuning.SizeSlack*parts+1)*tuning.PartTime
				require.Less(t, took, tuning.CatalogTime+liars*turn+2*time.Second)
				require.LessOrEqual(t, staged, uint64(tuning.SizeSlack*parts*mebibyte))
				require.LessOrEqual(t, w.Counts().Restores, liars+1)
				w.requireJoined(t, host)
			})
		}
	}
}

// Without Once the small false state comes first.
func TestAnApplicationWithOneTryGetsTheSnapshotThatMostOffer(t *testing.T) {
	for i, host := range joiners {
		config := pruning(formats[i], 3*mebibyte)
		config.Snapshots.Fragile = true
		config.Snapshots.Once = true
		w := outgrown(t, config)
		for liar := range 2 {
			w.CorruptSnapshots(liar, w.forging(1, false))
		}
		w.join(t, host)
		require.Equal(t, 1, w.Counts().Restores)
		w.requireJoined(t, host)
	}
}

func TestASmallOfferDoesNotUndoADownloadThatIsHalfDone(t *testing.T) {
	const parts = 32
	w := outgrown(t, pruning(format.Format1, parts*mebibyte))
	passed := false
	halfDone := func() bool {
		passed = passed || w.hosts[lateFollower].process.machine.Joining().Fetched > parts/2*mebibyte
		return passed
	}
	for liar := range 4 {
		w.CorruptSnapshots(liar, after(halfDone, w.forging(1, true)))
	}
	w.CorruptSnapshots(4, w.trickling(tuning.PartTime-4*near, truthful))
	w.join(t, lateFollower)
	require.Equal(t, 1, w.Counts().Restores)
}

func TestAHugeOfferGivesWayToOneThatComesLate(t *testing.T) {
	w := outgrown(t, pruning(format.Format1, 2*mebibyte))
	for liar := range 4 {
		w.CorruptSnapshots(liar, w.trickling(100*time.Millisecond, w.forging(10_000, false)))
	}
	honestAt := w.Now() + time.Second
	w.CorruptSnapshots(4, after(func() bool { return w.Now() > honestAt }, truthful))
	took, _ := w.join(t, lateFollower)
	require.Less(t, took, tuning.CatalogInterval+2*time.Second)
}

func TestASlowHonestSupplierWinsAgainstEndlessOffers(t *testing.T) {
	w := outgrown(t, pruning(format.Format1, 8*mebibyte))
	for liar := range 4 {
		w.CorruptSnapshots(liar, w.forging(1, true))
	}
	w.CorruptSnapshots(4, w.trickling(2*time.Second, truthful))
	took, _ := w.join(t, lateFollower)
	t.Logf("%v, of which the parts alone take 18s (simulated)", took)
	require.Less(t, took, time.Minute)
}

func TestLiarsDoNotKeepANodeFromTheBlocks(t *testing.T) {
	for name, makeLie := range map[string]func(*World) lie{
		"endless offers": func(w *World) lie { return w.forging(1, true) },
		"a trickle":      func(w *World) lie { return w.trickling(4*time.Second, w.forging(1000, true)) },
		"a height that nobody has signed": func(w *World) lie {
			offer := format.SnapshotOffer{Height: 1000, ID: format.HashPart(fmt.Append(nil, w.random.Uint64())), ManifestBytes: 1}
			return editingCatalogs(func(c *format.Catalog) { c.Offers = []format.SnapshotOffer{offer} })
		},
	} {
		t.Run(name, func(t *testing.T) {
			config := pruning(format.Format2, mebibyte)
			config.Snapshots = Snapshots{Interval: 1000}
			w := newWorld(t, config)
			for liar := 1; liar < 5; liar++ {
				w.CorruptSnapshots(liar, makeLie(w))
			}
			w.up(t, chaintest.UpTo(5)...)
			require.Less(t, w.commit(t), tuning.FirstHoldTime+time.Second, "the first block")
			w.grow(t, 5)
			for _, host := range joiners {
				took, _ := w.join(t, host)
				require.Less(t, took, tuning.HoldTime+3*time.Second)
			}
			w.run(t, 10*time.Second)
			restores := w.Counts().Restores
			w.grow(t, 20)
			w.settle(t)
			require.Equal(t, restores, w.Counts().Restores, "a node that is level takes no offer")
		})
	}
}

func TestLiarsOnlyDelayTheRestoreOfANodeThatRuns(t *testing.T) {
	claim := editingCatalogs(func(c *format.Catalog) { *c = format.Catalog{First: 1, Last: c.Last} })
	for name, makeLie := range map[string]func(*World) lie{
		"a claim to keep the blocks": func(*World) lie { return claim },
		"the second release":         (*World).silent,
		"endless offers":             func(w *World) lie { return w.forging(1, true) },
		"a trickle":                  func(w *World) lie { return w.trickling(4*time.Second, w.forging(1, true)) },
	} {
		config := pruning(format.Format2, mebibyte)
		config.Snapshots.Fragile = true
		w := running(t, config)
		w.grow(t, 2)
		w.Partition(lateValidator)
		w.outgrow(t)
		for liar := range 4 {
			w.CorruptSnapshots(liar, makeLie(w))
		}
		w.Partition()
		took, _ := w.join(t, lateValidator)
		t.Logf("%s: %v (simulated)", name, took)
		require.Less(t, took, 4*tuning.KeeperTime+10*time.Second, name)
		w.requireJoined(t, lateValidator)
	}
}

func TestANodeThatCanGetItsBlocksSkipsNone(t *testing.T) {
	config := pruning(format.Format1, mebibyte)
	config.Snapshots.Prunes = false
	w := running(t, config)
	w.grow(t, 2)
	w.Partition(joiners...)
	w.grow(t, 20)
	w.run(t, 30*time.Second)
	for liar := range 4 {
		w.CorruptSnapshots(liar, editingCatalogs(func(c *format.Catalog) { c.First = c.Last }))
	}
	w.Partition()
	w.settle(t)
	require.Zero(t, w.Counts().Restores)
}

func TestRandomWorldsThatPrune(t *testing.T) {
	count := max(worldCount()/8, 1)
	restores := 0
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		random := rand.New(rand.NewPCG(seed, 4))
		config := randomConfig(seed, random)
		config.Snapshots = Snapshots{Interval: 2 + format.Height(random.IntN(6)), Bytes: 1 + random.IntN(mebibyte/16), Prunes: true, Fragile: random.IntN(2) == 0}
		config.Patience = time.Minute
		// Here any source may skip to the newest block, and then has nothing to serve while the chain is idle.
		for host := 2; host < randomHosts; host++ {
			config.Sources[host] = append(config.Sources[host], host%2)
		}
		w, err := runAtRandom(config, random)
		assert.NoError(t, err, "seed %d", seed)
		restores += w.Counts().Restores
	}
	t.Log("restores", restores)
	require.True(t, restores > 0 || count < 8)
}

func TestASeedRepeatsARestore(t *testing.T) {
	trace := func() uint64 {
		w := outgrown(t, pruning(format.Format2, 3*mebibyte))
		w.CorruptSnapshots(0, w.forging(1, true))
		w.CorruptSnapshots(1, garbling(2))
		w.join(t, lateValidator)
		return w.Trace()
	}
	first := trace()
	require.Equal(t, first, trace())
}
