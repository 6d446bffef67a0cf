package chainsim

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// In these tests the laggard gets headers but no bodies, so it can help only by an early Core.

// withholdBodies loses the laggard's requests for bodies, until what it returns is called.
func (w *World) withholdBodies() (release func()) {
	held := true
	for _, h := range w.hosts {
		h.deaf = func(m Message) bool {
			_, body := decodeRequest(m)
			request, found := body.(mesh.FeedRequest)
			return held && found && m.From == laggard && !request.Cursor.HeadersOnly
		}
	}
	return func() { held = false }
}

// nextEpoch waits for a new one of the same hosts.
func (w *World) nextEpoch(t *testing.T) {
	t.Helper()
	before := w.Counts().Epochs
	w.changeAfter(0)
	w.await(t, func() bool { return w.Counts().Epochs > before })
}

// neededWorld returns one in which the laggard is down, has missed two epochs, and is needed.
func neededWorld(t *testing.T, seed uint64) (w *World, release func()) {
	config := sixOf(6, seed)
	config.Patience = time.Hour
	w = newWorld(t, config)
	w.up(t, chaintest.UpTo(6)...)
	w.grow(t, 2)
	w.Crash(laggard)
	w.nextEpoch(t)
	w.nextEpoch(t)
	w.grow(t, 1)
	w.Crash(faulty)
	return w, w.withholdBodies()
}

func (w *World) awaitLaggard(t *testing.T) {
	t.Helper()
	w.await(t, func() bool { return w.HeightOf(laggard) == w.Height() })
}

func TestALaggardOrdersInEpochsThatItHasNotEntered(t *testing.T) {
	w, release := neededWorld(t, 1)
	w.up(t, laggard)
	w.Submit(laggard, "pay")
	for range 3 {
		require.Less(t, w.commit(t), longestGap)
		w.nextEpoch(t)
	}
	require.Less(t, w.commit(t), longestGap)
	p := w.hosts[laggard].process
	require.Zero(t, p.state.Signed.Epoch.Number)

	early := p.early
	release()
	w.await(t, func() bool { return w.Ordered("pay") })
	w.grow(t, 2)
	w.awaitLaggard(t)
	require.Same(t, early, p.core, "the early Core is not restarted")
	require.Equal(t, []string{"bodies", store.EpochLog(5), "epochs", "fork", "headers", "pool", "quorums", "receipts", "votes"}, p.disk.Names())
}

func TestAnEarlyCoreEndsWithAnEpochThatLeavesTheLaggardOut(t *testing.T) {
	w, release := neededWorld(t, 1)
	w.up(t, laggard)
	w.Submit(laggard, "pay")
	w.change(t, level...)
	p := w.hosts[laggard].process
	w.await(t, func() bool { return p.early == nil })
	w.change(t, append([]int{laggard}, level...)...)
	require.Less(t, w.commit(t), longestGap)
	release()
	w.await(t, func() bool { return w.Ordered("pay") })
}

// The oracle finds any block that is signed twice, and any log that is left.
func TestACrashAtEveryStepOfAnEarlyCore(t *testing.T) {
	density := testsize.Pick(2, 16)
	for call, crashed := 1, true; crashed; call += 1 + call/density {
		w, release := neededWorld(t, uint64(call))
		w.hosts[laggard].disk.Cores = true
		w.CrashAt(laggard, call)
		w.Start(laggard)
		w.nextEpoch(t)
		w.grow(t, 1)
		release()
		w.awaitLaggard(t)
		crashed = w.hosts[laggard].runs > 2
		w.grow(t, 1)
		w.awaitLaggard(t)
		require.Zero(t, w.Counts().Evidence, "call %d", call)
	}
}

func TestASnapshotRemovesTheLogsOfEarlyCores(t *testing.T) {
	w, _ := neededWorld(t, 1)
	w.Start(laggard)
	w.nextEpoch(t)
	w.nextEpoch(t)
	w.grow(t, 1)
	disk := w.hosts[laggard].disk
	require.Subset(t, disk.Names(), []string{store.EpochLog(0), store.EpochLog(2), store.EpochLog(3), store.EpochLog(4)})
	w.Crash(laggard)
	w.Restore(laggard)
	w.Start(laggard)
	w.grow(t, 2)
	require.Equal(t, []string{"bodies", store.EpochLog(4), "epochs", "fork", "headers", "pool", "quorums", "receipts", "votes"}, disk.Names())
}

// forgeEpochs has the faulty host answer the laggard's probes with the ends of three epochs that never were. Some
// hosts have signed the first, which is of height 4.
func forgeEpochs(t *testing.T, w *World, signers ...int) {
	e := w.rules.First
	var pieces []byte
	for _, height := range []format.Height{4, 1000, 2000} {
		head := format.Head{Height: height, Epoch: e.Number, Origin: e.Origin}
		ending := chaintest.Sign(t, e, &format.Header{Head: head, Next: format.Sorted(chaintest.Validators(faulty, laggard))}, signers...)
		pieces = append(pieces, format.Frame(ending, false)...)
		beyond, err := e.Beyond(ending)
		require.NoError(t, err)
		e = beyond.Epoch
		signers = []int{faulty, laggard}
	}
	reply := mesh.FeedReply{Next: format.FeedCursor{Done: true}, Pieces: pieces}
	fault := Mute()
	fault.Receive = func(m Message) {
		id, body := decodeRequest(m)
		if request, found := body.(mesh.FeedRequest); found && m.From == laggard && request.Cursor.From == 0 {
			w.grant(m, id, 0, reply.Encode())
		}
	}
	w.Corrupt(faulty, fault)
}

// earlyEpochs returns the list to which the validators of each of the laggard's early Cores will be added.
func (w *World) earlyEpochs() *[][]format.Validator {
	var started [][]format.Validator
	w.hosts[laggard].flaw = func(out *machine.Output) {
		if task, found := out.Task.(machine.StartEarlyCore); found {
			started = append(started, task.Epoch.Validators)
		}
	}
	return &started
}

func TestOnlyEnoughSignaturesStartAnEarlyCore(t *testing.T) {
	for signers, want := range map[int]bool{3: false, 4: true} {
		w := newWorld(t, sixOf(6, 1))
		forgeEpochs(t, w, chaintest.UpTo(signers)...)
		started := w.earlyEpochs()
		w.up(t, chaintest.UpTo(6)...)
		require.NoError(t, w.Run(5*time.Second))
		require.Equal(t, want, len(*started) > 0, "%d signers", signers)
	}
}

// The keys of the first epoch are sold, and the faulty host alone is heard at first.
func TestAForkByOldKeysStartsNoEarlyCore(t *testing.T) {
	for _, guard := range []string{"a trusted header", "a snapshot"} {
		t.Run(guard, func(t *testing.T) {
			w, release := neededWorld(t, 1)
			h := w.hosts[laggard]
			if guard == "a snapshot" {
				w.Restore(laggard)
			} else {
				w.await(t, func() bool { return w.HeightOf(0) == w.Height() }) // so that the header ends no epoch
				signed := w.hosts[0].process.state.Contents.Last
				h.trusted = format.Trusted{Height: signed.Height, Epoch: signed.Epoch, Hash: signed.Hash(), State: signed.State, Next: w.oracle.epoch.Validators}
			}
			forgeEpochs(t, w, level...)
			started := w.earlyEpochs()
			h.deaf = func(m Message) bool { return m.From != faulty }
			w.Start(faulty, laggard)
			require.NoError(t, w.Run(3*time.Second))
			h.deaf = nil
			w.grow(t, 1)
			release()
			w.awaitLaggard(t)
			isFork := func(validators []format.Validator) bool { return len(validators) == 2 }
			require.False(t, slices.ContainsFunc(*started, isFork))
		})
	}
}

// Those that are down are the first whom the laggard asks.
func TestMutePeersDoNotDelayAnEarlyCore(t *testing.T) {
	const size = 16
	config := sixOf(size, 1)
	config.Genesis = chaintest.Genesis(size)
	config.Patience = time.Hour
	w := newWorld(t, config)
	down := w.startLaggardInLaterEpoch(t, size, laggard)
	took := w.await(t, func() bool { return w.hosts[laggard].process.early != nil })
	require.Less(t, took, tuning.HeaderPollInterval, "%d are down", down)
}

// startLaggardInLaterEpoch lets the others end an epoch, crashes the first fifth of them, and then starts the laggard,
// which gets headers but no blocks. It returns how many it has crashed.
func (w *World) startLaggardInLaterEpoch(t *testing.T, size, laggard int) (down int) {
	w.up(t, slices.Delete(chaintest.UpTo(size), laggard, laggard+1)...)
	w.nextEpoch(t)
	w.run(t, time.Second)
	for _, validator := range w.rules.First.Validators {
		if host := w.byKey[validator.Key].number; host != laggard && down < size/5 {
			w.Crash(host)
			down++
		}
	}
	w.withholdBodies()
	w.Start(laggard)
	return down
}
