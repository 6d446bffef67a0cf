package chain

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// twoHistories runs a chain twice with the same keys, which so all sign both. The first transactions are common.
// Host 9 follows each, and is the only one that still runs.
func twoHistories(t *testing.T, common, left, right []string) (a, b *world) {
	g := genesis2(6, 0)
	worlds := []*world{newWorld(t, g), newWorld(t, g)}
	a, b = worlds[0], worlds[1]
	finish := func(w *world, txs []string) {
		w.start(upTo(6)...)
		for _, tx := range txs {
			w.reachStrong(w.commit(0, tx), upTo(6)...)
		}
	}
	halt := func(w *world) {
		for i := range 6 {
			require.NoError(t, w.host(i).stop())
		}
	}
	finish(a, common)
	halt(a)
	for i := range 6 {
		copyDisk(t, a.host(i), b.host(i))
	}
	for i, txs := range [][]string{left, right} {
		w := worlds[i]
		finish(w, txs)
		w.follower(9, w.source(0))
		w.reachStrong(w.host(0).Status().Signed.Height, 9)
		halt(w)
	}
	return a, b
}

func copyDisk(t testing.TB, from, to *host) {
	for _, name := range from.disk.Names() {
		source, err := from.disk.Open(name)
		require.NoError(t, err)
		target, err := to.disk.Open(name)
		require.NoError(t, err)
		_, err = target.Append(collect(t, source.Read(0))...)
		require.NoError(t, errors.Join(err, target.Sync(), release(source), release(target)))
	}
}

const restake = "set 0*11 1*10 2*10 3*10 4*10 5*10"

func TestTwoHistoriesGiveAProofOfWhoSignedBoth(t *testing.T) {
	for name, c := range map[string]struct {
		common, left, right []string
		epoch               uint64
	}{
		"of one length":              {nil, []string{"a"}, []string{"b"}, 0},
		"one is longer":              {[]string{"x", restake, "y"}, []string{"a", "a2"}, []string{"b", "b2", "b3", "b4"}, 1},
		"the shorter ends the epoch": {[]string{"x"}, []string{restake}, []string{"b", "b2", "b3"}, 0},
		"the longer ends the epoch":  {[]string{"x"}, []string{"a"}, []string{"b", "b2", restake, "b3"}, 0},
		"both go on for epochs":      {[]string{restake}, []string{"a", "set 0 1 2 3 4 5", "a2"}, []string{"set 0 1 2 3 4", "b", "set 0 1 2 3 4 5", "b2"}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				a, b := twoHistories(t, c.common, c.left, c.right)
				for _, pair := range [][2]*world{{a, b}, {b, a}} {
					fork, err := FindFork(t.Context(), a.genesis, pair[0].host(9), pair[1].host(9))
					require.NoError(t, err)
					require.Equal(t, c.epoch, fork.Epoch)
					require.True(t, fork.Strong)
					require.GreaterOrEqual(t, len(fork.Signers), 4)
					verified, err := VerifyFork(a.genesis, fork.Proof)
					require.NoError(t, err)
					require.Equal(t, fork, verified)
					_, err = VerifyFork(genesis2(6, 100), fork.Proof)
					require.ErrorContains(t, err, "proves no fork")
				}
				requireFoundAndKept(t, a, b)
			})
		})
	}
}

// requireFoundAndKept has the follower of the shorter history find the fork by itself.
func requireFoundAndKept(t *testing.T, shorter, longer *world) {
	h := shorter.host(9)
	require.NoError(t, h.stop())
	shorter.follower(9, down(), longer.source(9))
	for range 2 {
		found, isFork := errors.AsType[*ForkError](h.ended())
		require.True(t, isFork)
		_, err := VerifyFork(shorter.genesis, found.Proof)
		require.NoError(t, err)
		shorter.follower(9, down())
	}
	require.Error(t, h.ended())
}

// historyWithout runs a chain of six in which the votes of some are lost. Host 9 follows it.
func historyWithout(t *testing.T, g Genesis, lost []int, txs ...string) *world {
	w := newWorld(t, g)
	w.silence(lost...)
	w.start(upTo(6)...)
	w.follower(9, w.source(2))
	for _, tx := range txs {
		w.reach(w.commit(2, tx), 9)
	}
	return w
}

func TestAForkThatIsNotStrongHasAProofToo(t *testing.T) {
	for name, c := range map[string]struct {
		right []string
		lost  []int
	}{
		"of one length":       {[]string{"b"}, []int{0, 1}},
		"one is longer":       {[]string{"b", "b2", "b3"}, []int{0, 1}},
		"the other is strong": {[]string{"b", "b2"}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g := genesis2(6, 0)
				a := historyWithout(t, g, []int{4, 5}, "a")
				b := historyWithout(t, g, c.lost, c.right...)
				fork, err := FindFork(t.Context(), g, b.host(9), a.host(9))
				require.NoError(t, err)
				require.False(t, fork.Strong)
				require.Equal(t, [2]Height{1, 1}, fork.Heights)
				require.GreaterOrEqual(t, len(fork.Signers), 2)
				require.Subset(t, validatorsOf(0, 1, 2, 3), fork.Signers)
				requireFoundAndKept(t, a, b)
			})
		})
	}
}

// First votes and faulty validators can make such a header after the application was mended, and must not stop the chain with it.
func TestAHeaderThatIsOnlySignedStopsNoNodeWhoseOwnIsStrong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesis2(6, 0)
		a := historyWithout(t, g, nil, "a")
		a.reachStrong(1, 9)
		b := historyWithout(t, g, []int{0, 1}, "b", "b2")
		require.NoError(t, a.host(9).stop())
		a.follower(9, b.source(9))
		time.Sleep(12 * time.Second)
		require.NoError(t, a.host(9).stop())
	})
}

func TestAForkOfTheFirstFormatIsAnErrorThatSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(6)
		a := historyWithout(t, g, nil, "a")
		b := historyWithout(t, g, nil, "b", "b2")
		_, err := FindFork(t.Context(), g, a.host(9), b.host(9))
		require.ErrorIs(t, err, ErrFormat1Fork)
		require.ErrorContains(t, err, "headers 1 and 1 conflict")
		fork, err := FindFork(t.Context(), g, b.host(9), b.host(0))
		require.NoError(t, err)
		require.Nil(t, fork)
	})
}

func TestAHistoryAndItsBeginningAreNoFork(t *testing.T) {
	for _, rest := range [][]string{nil, {"a"}, {restake}, {"a", restake, "b"}} {
		for _, common := range [][]string{nil, {"x"}, {"set 0 1 2 3 4 5*2"}} {
			synctest.Test(t, func(t *testing.T) {
				a, b := twoHistories(t, common, nil, rest)
				for _, pair := range [][2]*world{{a, b}, {b, a}} {
					fork, err := FindFork(t.Context(), a.genesis, pair[0].host(9), pair[1].host(9))
					require.NoError(t, err, "%q and %q", common, rest)
					require.Nil(t, fork)
				}
			})
		}
	}
}

func TestAForkByKeysThatHaveLeftStopsNoNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoHistories(t, nil, []string{"set 10 11 12"}, []string{"b", "b2"})
		h := a.host(9)
		require.NoError(t, h.stop())
		a.follower(9, b.source(9))
		time.Sleep(12 * time.Second)
		require.NoError(t, h.stop())
		a.follower(9, down())
		fork, err := FindFork(t.Context(), a.genesis, h, b.host(9))
		require.NoError(t, err)
		require.NotNil(t, fork)
	})
}
