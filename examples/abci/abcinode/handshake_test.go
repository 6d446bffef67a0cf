package abcinode_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

// A backup is a node's directory and its application's state, from one moment.
type backup struct {
	dir   string
	state revision
}

// Member 1 is a validator without sources, and member 2 a follower. A change of validators lies between
// the backups, and the chain is idle while a node recovers.
func TestANodeAndItsApplicationMayComeFromAnyTwoBackups(t *testing.T) {
	for _, i := range []int{1, 2} {
		inBothVersions(t, fmt.Sprint("member ", i), func(t *testing.T, v abcinode.Version) {
			w := newVaultWorld(t, v, 2, 1)
			var sources []chain.Source
			if i == 2 {
				sources = append(sources, w.overHTTP(0))
				w.run(i, revision{}, sources...)
			}
			w.submit(0, powerTx(w.Members[0].Key, 1000))
			backups := []backup{{dir: t.TempDir()}}
			for _, power := range []int64{20, 30} {
				w.grow(i)
				dir := w.backUp(i)
				backups = append(backups, backup{dir, w.vaults[i].last()})
				w.run(i, w.vaults[i].last(), sources...)
				w.submit(0, powerTx(w.Members[1].Key, power))
			}
			w.grow(i)
			for node := range backups {
				for app := range backups {
					require.NoError(t, w.Members[i].Stop())
					w.Members[i].Dir = copyOf(t, backups[node].dir)
					w.run(i, backups[app].state, sources...)
					w.level(i)
				}
			}
			w.submit(i, "through the node that has recovered")
		})
	}
}

func TestAnApplicationBehindItsNodesBlocksGetsThemFromOthers(t *testing.T) {
	for _, i := range []int{1, 2} {
		inBothVersions(t, fmt.Sprint("member ", i), func(t *testing.T, v abcinode.Version) {
			w := newVaultWorld(t, v, 2, 1)
			var sources []chain.Source
			if i == 2 {
				sources = append(sources, w.Members[0].Source())
			}
			early := w.grow()
			w.submit(0, powerTx(w.Members[0].Key, 1000))
			snapshot := w.grow()
			require.NoError(t, w.Members[i].Stop())
			w.grow()
			w.run(i, w.grow(), sources...) // It skips the blocks up to here.
			w.grow(i)
			first := w.Members[i].Status().First
			require.Greater(t, first, chain.Height(4))

			for _, from := range []revision{early, {}} {
				require.NoError(t, w.Members[i].Stop())
				w.run(i, from, sources...)
				w.level(i)
				require.Equal(t, first, w.Members[i].Status().First)
			}
			if i == 2 { // The snapshot is below the node's blocks, and no other will come.
				w.offer(snapshot, 0)
				require.NoError(t, w.Members[i].Stop())
				w.sync(i, newVault(revision{}), abcinode.StateSync{}, sources...)
				w.level(i)
				require.Equal(t, "offer 0 1 2 3", w.vaults[i].restored())
			}
			w.submit(i, "through the node that has recovered")
		})
	}
}

func TestANodeStopsIfNobodyHasWhatItsApplicationNeeds(t *testing.T) {
	t.Parallel()
	w := newVaultWorld(t, abcinode.Version1, 1, 2)
	early := w.grow()
	w.grow()
	late := w.grow()
	for i := 1; i <= 2; i++ {
		w.run(i, late, w.Members[0].Source())
		w.level(i)
	}
	require.NoError(t, w.Members[2].Stop())
	pruned := w.overHTTP(1)
	require.ErrorContains(t, w.run(2, early, pruned).Wait(), "no record: give the node a source")
	err := w.run(2, revision{}, pruned).Wait()
	require.ErrorIs(t, err, consensus.ErrTrimmed)
	require.ErrorContains(t, err, "needs blocks 1 to 3")
}

// A meddler edits the records of a source, or fails.
type meddler struct {
	chain.SnapshotSource
	edit func([]byte) error
}

func (m meddler) SnapshotPart(ctx context.Context, id crypto.Digest, part uint32) ([]byte, error) {
	record, err := m.SnapshotSource.SnapshotPart(ctx, id, part)
	if err != nil {
		return nil, err
	}
	return record, m.edit(record)
}

func TestAFalseRecordCostsNothingAndAnAbsentSourceIsAwaited(t *testing.T) {
	t.Parallel()
	w := newVaultWorld(t, abcinode.Version2, 1, 1)
	state := w.grow()
	honest := w.Members[0].Source().(chain.SnapshotSource)
	var lies atomic.Int32
	liar := meddler{honest, func(record []byte) error {
		record[20] ^= 1 // The app hash stays true.
		lies.Add(1)
		return nil
	}}
	late := meddler{honest, func([]byte) error {
		if lies.Load() < 4 {
			return errors.New("it is down")
		}
		return nil
	}}
	w.run(1, state, liar, late)
	w.grow(1)
}

func TestAnApplicationThatOutlivesItsNodeCommitsNothingTwice(t *testing.T) {
	errCrash := errors.New("crash")
	// Member 0 is alone, so only its journal can tell. Member 1 has crashed before it journaled anything, and its source tells.
	for i, point := range []string{"Commit after FinalizeBlock fatal", "FinalizeBlock fatal"} {
		inBothVersions(t, point, func(t *testing.T, v abcinode.Version) {
			w := newVaultWorld(t, v, 1, 1)
			var sources []chain.Source
			if i == 1 {
				sources = append(sources, w.Members[0].Source())
				w.run(i, revision{}, sources...)
			}
			w.grow(i)
			app := w.vaults[i]
			app.setCrash(func(call string) error {
				if call == point {
					return errCrash
				}
				return nil
			})
			_, err := w.Members[0].Submit(w.ctx, []byte("fatal"))
			require.NoError(t, err)
			require.ErrorIs(t, w.Members[i].Wait(), errCrash)
			before := app.last()
			app.setCrash(nil)
			for range 2 {
				require.ErrorContains(t, w.runVault(i, app, sources...).Wait(), "restart the application")
				require.Equal(t, before, app.last())
			}
			w.run(i, before, sources...)
			w.grow(i)
			require.Contains(t, w.vaults[i].called(), "FinalizeBlock fatal")
		})
	}
}

// Nothing is journaled or signed of the open block, which is the first or a later one.
func TestAnApplicationOfTheSDKIsAskedWhetherItHasTheOpenBlock(t *testing.T) {
	for blocks := range 2 {
		w := newVaultWorld(t, abcinode.Version1, 0, 1)
		w.Genesis.Validators = []abcinode.Validator{{Key: w.Members[0].Key, Power: 1}}
		w.Genesis.AppState = []byte(`{"staking":{"params":{"historical_entries":10000}}}`)
		m := w.run(0, revision{})
		for range blocks {
			w.grow()
		}
		app := w.vaults[0]
		app.setCrash(func(call string) error {
			if call == "FinalizeBlock fatal" {
				return errors.New("crash")
			}
			return nil
		})
		_, err := m.Submit(w.ctx, []byte("fatal"))
		require.NoError(t, err)
		require.Error(t, m.Wait())
		app.setCrash(nil)
		require.ErrorContains(t, w.runVault(0, app).Wait(), "cannot execute it again")
		w.run(0, app.last())
		w.grow()
	}
}

func TestAnApplicationThatIsMendedInAnOpenBlockGetsThrough(t *testing.T) {
	inBothVersions(t, "", func(t *testing.T, v abcinode.Version) {
		w := newVaultWorld(t, v, 1, 0)
		w.grow()
		w.vaults[0].setCrash(func(call string) error {
			w.vaults[0].bug = true
			if call == "Commit after FinalizeBlock bug" {
				return errors.New("crash")
			}
			return nil
		})
		w.grow()
		_, err := w.Members[0].Submit(w.ctx, []byte("bug"))
		require.NoError(t, err)
		require.Error(t, w.Members[0].Wait())
		before := w.vaults[0].last()
		require.ErrorContains(t, w.run(0, before).Wait(), fmt.Sprint("SignAgain = ", before.height+1))
		w.Adjust = func(c *abcinode.Config) { c.SignAgain = before.height + 1 }
		w.run(0, before)
		w.grow()
	})
}

func TestADivergedValidatorIsRolledBackOrGivenAnothersState(t *testing.T) {
	for _, rollsBack := range []bool{true, false} {
		inBothVersions(t, fmt.Sprint("rolls back ", rollsBack), func(t *testing.T, v abcinode.Version) {
			w := newVaultWorld(t, v, 2, 0)
			w.submit(0, powerTx(w.Members[0].Key, 1000))
			early := w.grow(1)
			w.grow(1)
			require.NoError(t, w.Members[1].Stop())
			faulty := newVault(w.vaults[1].last())
			faulty.bug = true
			w.runVault(1, faulty)
			w.grow(1)
			height := int64(w.submit(0, "bug").Height) + max(w.Genesis.InitialHeight, 1) - 1
			require.ErrorIs(t, w.Members[1].Wait(), chain.ErrDiverged)
			require.ErrorIs(t, w.run(1, faulty.last()).Wait(), chain.ErrDiverged)

			from := early
			if !rollsBack {
				history, _ := locked(w.vaults[0], "", func() []revision { return w.vaults[0].history })
				from = history[slices.IndexFunc(history, func(r revision) bool { return r.height == height })]
			}
			if rollsBack && v == abcinode.Version2 {
				require.ErrorContains(t, w.run(1, from).Wait(), fmt.Sprintf("SignAgain = %d.", height), "it is the application's height")
			}
			w.Adjust = func(c *abcinode.Config) { c.SignAgain = height }
			w.run(1, from)
			w.grow(1)
		})
	}
}

func TestAWrongBinaryCommitsNoBlockOfAReplay(t *testing.T) {
	inBothVersions(t, "", func(t *testing.T, v abcinode.Version) {
		w := newVaultWorld(t, v, 1, 0)
		height := w.submit(0, "bug").Height
		w.grow()
		require.NoError(t, w.Members[0].Stop())
		faulty := newVault(revision{})
		faulty.bug = true
		require.ErrorIs(t, w.runVault(0, faulty).Wait(), chain.ErrDiverged)
		require.Len(t, faulty.history, int(height)-1)
		w.run(0, faulty.last())
		w.grow()
	})
}

func TestAllNodesGoOnFromBackupsIfOneHasTheBlocks(t *testing.T) {
	inBothVersions(t, "", func(t *testing.T, v abcinode.Version) {
		w := newVaultWorld(t, v, 3, 0)
		early := w.grow(1, 2)
		old := w.backUp(2)
		w.run(2, w.vaults[2].last())
		w.grow(1, 2)
		w.grow(1, 2)
		require.NoError(t, w.Stop())
		w.Members[2].Dir = old
		w.run(2, w.vaults[2].last())
		w.run(1, early)
		w.run(0, revision{})
		w.grow(1, 2)
	})
}

func TestAllValidatorsAreRolledBackAndMendedAfterTheyDiverge(t *testing.T) {
	inBothVersions(t, "", func(t *testing.T, v abcinode.Version) {
		w := newVaultWorld(t, v, 2, 0)
		faulty := w.vaults[1]
		faulty.setCrash(func(string) error {
			faulty.bug = true
			return nil
		})
		before := w.grow(1)
		_, err := w.Members[0].Submit(w.ctx, []byte("bug"))
		require.NoError(t, err)
		w.awaitThat(func() bool { return faulty.last().height > before.height && w.vaults[0].last().height > before.height })
		_ = w.Stop() // Either may have noticed.

		w.Adjust = func(c *abcinode.Config) { c.SignAgain = before.height + 1 }
		w.run(0, before)
		w.run(1, before)
		w.grow(1)
	})
}
