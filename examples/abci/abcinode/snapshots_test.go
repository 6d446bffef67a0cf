package abcinode_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

func (w *vaultWorld) overHTTP(i int) chain.Source {
	server := httptest.NewServer(chain.Handler(w.Members[i].Source()))
	w.t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return chain.HTTP(server.URL, nil)
}

// restored returns the calls that a vault has had for snapshots, with each offer as "offer".
func (v *vault) restored() string {
	var calls []string
	for _, call := range v.called() {
		if name, _, _ := strings.Cut(call, " "); name != "FinalizeBlock" && name != "ListSnapshots" {
			calls = append(calls, name)
		}
	}
	return strings.Join(calls, " ")
}

func TestStateSyncSkipsTheGenesisAndTheBlocks(t *testing.T) {
	inBothVersions(t, "", func(t *testing.T, v abcinode.Version) {
		w := newVaultWorld(t, v, 1, 2)
		w.submit(0, powerTx(w.Members[0].Key, 1000))
		w.grow()
		snapshot := w.grow()
		w.offer(snapshot, 0)
		w.grow()

		app := newVault(revision{})
		socket, _ := overSocket(t, app)
		w.Adjust = func(c *abcinode.Config) { c.StateSync = new(abcinode.StateSync) }
		w.start(1, socket, w.overHTTP(0))
		w.Adjust = nil
		w.submit(1, powerTx(w.Members[1].Key, 1000))
		w.grow(1)
		w.grow(1)
		require.Len(t, w.Members[1].Status().Signed.Next, 2)
		require.Equal(t, "offer 0 1 2 3", app.restored())
		require.Contains(t, app.called(), fmt.Sprintf("offer %d 3 hash metadata %x", snapshot.height, snapshot.hash))

		w.run(2, revision{}, w.Members[0].Source())
		w.level(2)
		require.Equal(t, "InitChain", w.vaults[2].restored(), "state sync is opt-in")
	})
}

func TestStateSyncWaitsForNothingWhereItIsOfNoUse(t *testing.T) {
	t.Parallel()
	w := newVaultWorld(t, abcinode.Version1, 0, 2)
	w.Genesis.Validators = []abcinode.Validator{{Key: w.Members[0].Key, Power: 1}}
	w.sync(0, newVault(revision{}), abcinode.StateSync{}) // It is the only founder.
	w.run(1, revision{}, w.Members[0].Source())
	w.offer(w.grow(1), 0)
	require.NoError(t, w.Members[1].Stop())
	w.sync(1, newVault(revision{}), abcinode.StateSync{}, w.Members[0].Source()) // It has all blocks.
	w.level(1)
	require.Equal(t, "InitChain", w.vaults[1].restored())
}

func TestAStrandedNodeKeepsItsDataAndTakesASnapshot(t *testing.T) {
	inBothVersions(t, "", func(t *testing.T, v abcinode.Version) {
		w := newVaultWorld(t, v, 1, 2)
		w.run(2, revision{}, w.Members[0].Source())
		w.grow(2)
		require.NoError(t, w.Members[2].Stop())
		w.grow()
		w.run(1, w.grow(), w.Members[0].Source()) // It keeps no block up to here.
		w.offer(w.grow(1), 1)
		w.sync(2, newVault(revision{}), abcinode.StateSync{}, w.overHTTP(1))
		w.grow(2)
		require.Equal(t, "offer 0 1 2 3", w.vaults[2].restored())
	})
}

func TestWithoutASnapshotOnOfferStateSyncTakesTheBlocks(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits ten seconds for an offer")
	}
	t.Parallel()
	w := newVaultWorld(t, abcinode.Version2, 1, 1)
	w.grow()
	w.sync(1, newVault(revision{}), abcinode.StateSync{}, w.Members[0].Source())
	w.submit(1, "after the replay")
	require.Equal(t, "InitChain", w.vaults[1].restored())
}

func TestEachResultOfAChunkIsHeeded(t *testing.T) {
	t.Parallel()
	type response = abci.ResponseApplySnapshotChunk
	const (
		accept        = abci.ResponseApplySnapshotChunk_ACCEPT
		retry         = abci.ResponseApplySnapshotChunk_RETRY
		retrySnapshot = abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT
		always        = 100
	)
	// Chunk 2 gets the response so many times.
	cases := []struct {
		response      response
		times         int
		calls         string
		refusal, stop string
	}{
		{response{Result: retry}, 2, "offer 0 1 2 2 2 3", "", ""},
		{response{Result: retry, RefetchChunks: []uint32{2, 0, 99}}, 1, "offer 0 1 2 0 2 3", "", ""},
		{response{Result: accept, RefetchChunks: []uint32{1, 2}}, 1, "offer 0 1 2 1 2 3", "", ""},
		{response{Result: retrySnapshot}, 1, "offer 0 1 2 offer 0 1 2 3", "", ""},
		{response{Result: retry}, always, "offer 0 1 2 2 2 2", "chunk 2 4 times", ""},
		{response{Result: retrySnapshot}, always, strings.TrimSpace(strings.Repeat("offer 0 1 2 ", 4)), "RETRY_SNAPSHOT 4 times", ""},
		{response{Result: retry, RejectSenders: []string{"suppliers"}}, 1, "offer 0 1 2", "rejected the sender", ""},
		{response{Result: abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT}, 1, "offer 0 1 2", "REJECT_SNAPSHOT", ""},
		{response{Result: abci.ResponseApplySnapshotChunk_ABORT}, 1, "offer 0 1 2", "", "reset the application: ApplySnapshotChunk returned ABORT"},
		{response{}, 1, "offer 0 1 2", "", "UNKNOWN"},
	}
	w := newVaultWorld(t, abcinode.Version2, 1, len(cases))
	w.offer(w.grow(), 0)
	for i, c := range cases {
		app := newVault(revision{})
		app.verdict = func(r *abci.RequestApplySnapshotChunk) *response {
			if r.Index != 2 || c.times == 0 {
				return nil
			}
			c.times--
			return &c.response
		}
		m := w.sync(i+1, app, abcinode.StateSync{}, w.Members[0].Source())
		switch {
		case c.stop != "":
			require.ErrorContains(t, m.Wait(), c.stop)
		case c.refusal != "":
			w.awaitThat(func() bool { return m.Status().Snapshots.LastError != nil })
			require.ErrorContains(t, m.Status().Snapshots.LastError, c.refusal)
		default:
			w.level(i + 1)
		}
		require.Equal(t, c.calls, app.restored())
		_ = m.Stop()
	}
}

func TestARejectedOfferIsFollowedByAnother(t *testing.T) {
	t.Parallel()
	results := []abci.ResponseOfferSnapshot_Result{
		abci.ResponseOfferSnapshot_REJECT, abci.ResponseOfferSnapshot_REJECT_FORMAT, abci.ResponseOfferSnapshot_REJECT_SENDER,
	}
	w := newVaultWorld(t, abcinode.Version1, 1, len(results)+1)
	w.vaults[0].snapshot(w.grow())
	w.offer(w.grow(), 0)
	for i, result := range results {
		app := newVault(revision{})
		app.offered = result
		app.crash = func(string) error {
			app.offered = abci.ResponseOfferSnapshot_ACCEPT
			return nil
		}
		w.sync(i+1, app, abcinode.StateSync{}, w.Members[0].Source())
	}
	for i := range results {
		w.level(i + 1)
		require.Equal(t, "offer offer 0 1 2 3", w.vaults[i+1].restored())
	}
	app := newVault(revision{})
	app.offered = abci.ResponseOfferSnapshot_ABORT
	require.ErrorContains(t, w.sync(len(results)+1, app, abcinode.StateSync{}, w.Members[0].Source()).Wait(), "OfferSnapshot returned ABORT")
}

func TestAFalseSnapshotIsOutvotedOrElseStopsTheNode(t *testing.T) {
	t.Parallel()
	w := newVaultWorld(t, abcinode.Version2, 3, 2)
	honest := w.grow(1, 2)
	forged := revision{w.grow(1, 2).height, bytes.Repeat([]byte{7}, 32)}
	w.vaults[2].snapshot(forged)
	w.offer(honest, 0, 1)
	w.awaitThat(func() bool { return len(w.Members[2].Status().Snapshots.Offered) == 1 })
	liar := w.Members[2].Source()
	w.sync(3, newVault(revision{}), abcinode.StateSync{}, liar, w.Members[0].Source(), w.Members[1].Source())
	w.level(3)

	require.ErrorContains(t, w.sync(4, newVault(revision{}), abcinode.StateSync{}, liar).Wait(), "reset the application")
	require.ErrorIs(t, w.sync(4, newVault(forged), abcinode.StateSync{}, liar).Wait(), chain.ErrDiverged)
	w.sync(4, newVault(honest), abcinode.StateSync{}, liar)
	w.level(4)
}

func TestATrustedBlockMayLieOnEitherSideOfTheSnapshot(t *testing.T) {
	t.Parallel()
	w := newVaultWorld(t, abcinode.Version2, 1, 5)
	first := w.grow()
	early := w.grow()
	w.submit(0, powerTx(w.Members[0].Key, 20))
	w.grow()
	w.submit(0, powerTx(w.Members[0].Key, 30)) // The seats trail this one.
	snapshot := w.grow()
	w.offer(snapshot, 0)
	w.grow()
	late := w.grow()
	trust := func(v revision) abcinode.StateSync {
		hash, _ := locked(w.vaults[0], "", func() []byte { return w.vaults[0].blockHashes[v.height] })
		return abcinode.StateSync{TrustHeight: v.height, TrustHash: hash}
	}
	for i, trusted := range []revision{{height: 100}, early, snapshot, late} {
		w.sync(i+1, newVault(revision{}), trust(trusted), w.Members[0].Source())
		w.level(i + 1)
		require.Equal(t, "offer 0 1 2 3", w.vaults[i+1].restored())
	}
	wrong := abcinode.StateSync{TrustHeight: early.height, TrustHash: trust(first).TrustHash}
	require.ErrorContains(t, w.sync(5, newVault(revision{}), wrong, w.Members[0].Source()).Wait(), "cannot find block")
	require.Empty(t, w.vaults[5].restored())
}

func TestASnapshotOfAForkFromTheTrustedBlockIsNeverOffered(t *testing.T) {
	t.Parallel()
	w := newVaultWorld(t, abcinode.Version2, 1, 1)
	w.grow()
	common := w.level()
	backup := w.backUp(0)
	w.run(0, common)
	trusted := w.grow()
	w.grow()
	trust := abcinode.StateSync{TrustHeight: trusted.height}
	trust.TrustHash, _ = locked(w.vaults[0], "", func() []byte { return w.vaults[0].blockHashes[trusted.height] })
	honest := *w.Members[0]
	t.Cleanup(func() { _ = honest.Stop() })

	w.Members[0].Dir = backup // The same key signs another history.
	w.run(0, common)
	w.offer(w.grow(), 0)
	m := w.sync(1, newVault(revision{}), trust, w.Members[0].Source(), honest.Source())
	w.awaitThat(func() bool { return m.Status().Snapshots.LastError != nil })
	require.ErrorContains(t, m.Status().Snapshots.LastError, "fork")
	require.Empty(t, w.vaults[1].restored())
}

func TestAnApplicationThatFailsToListSnapshotsRunsOn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, 0)
	app := newVault(revision{})
	app.crash = func(call string) error {
		if call == "ListSnapshots" {
			return errors.New("not implemented")
		}
		return nil
	}
	socket, _ := overSocket(t, app)
	m := w.start(0, socket)
	w.awaitThat(func() bool { return slices.Contains(app.called(), "ListSnapshots") })
	w.submit(0, "one")
	require.NoError(t, m.Stop())

	// The connection for snapshots alone is dialed again.
	app.setCrash(nil)
	lister := socket.(interface {
		ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error)
	})
	_, err := lister.ListSnapshots(w.ctx, &abci.RequestListSnapshots{})
	require.NoError(t, err)
}

func TestBadSettingsOfRecoveryAreRefused(t *testing.T) {
	hash := make([]byte, 32)
	for complaint, edit := range map[string]func(*abcinode.Config){
		"SignAgain is 99": func(c *abcinode.Config) { c.SignAgain = 99 },
		"has 0 bytes":     func(c *abcinode.Config) { c.StateSync = &abcinode.StateSync{TrustHeight: 100} },
		"state sync is 0": func(c *abcinode.Config) { c.StateSync = &abcinode.StateSync{TrustHash: hash} },
		"four snapshot calls": func(c *abcinode.Config) {
			c.StateSync = new(abcinode.StateSync)
			c.Application = struct{ abcinode.Application }{c.Application}
		},
		"version 1": func(c *abcinode.Config) {
			c.StateSync = &abcinode.StateSync{TrustHeight: 100, TrustHash: hash}
			c.Genesis.Version, c.Genesis.InitialHeight = abcinode.Version1, 0
		},
	} {
		w := newWorld(t, 1, 0)
		w.Genesis.Version, w.Genesis.InitialHeight = abcinode.Version2, 100
		w.Adjust = edit
		require.ErrorContains(t, w.Start(w.Members[0], newVault(revision{})), complaint)
	}
}
