package consensus_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
	"github.com/odontoceti-bft/odontoceti/wal"
)

func TestAValidatorCatchesUpFromFarBeyondTheHorizon(t *testing.T) {
	params := dag.Params{Depth: 4, MaxPayloadBytes: 4 << 20, MaxTransactionBytes: 4<<20 - 4}
	pace := func(_ int, c *consensus.Config) { c.MinRoundInterval = shallowInterval() }
	inCluster(t, 6, options{Params: params, Configure: pace}, func(t *testing.T, c *cluster) {
		require.NoError(t, c.Stop(5))
		for _, size := range []int{1, params.MaxTransactionBytes, 700 << 10} {
			for range 5 {
				require.NoError(t, c.Core(1).Submit(t.Context(), make([]byte, size)))
			}
			order(t, c.Core(1), 10)
		}
		c.Start(5)
		last := order(t, c.Core(5), 2)
		requireSame(t, read(t, c.Core(0), 0, last), read(t, c.Core(5), 0, last))
		for _, peer := range c.Core(5).Status().Peers {
			require.NoError(t, peer.LastError)
		}
	})
}

func TestACertificateProvesACommitToAnOutsider(t *testing.T) {
	inCluster(t, 6, options{}, func(t *testing.T, c *cluster) {
		last := order(t, c.Core(0), 3)
		commit := read(t, c.Core(0), last-1, last)[0]
		synctest.Wait()
		c.Partition(0, 1)
		_, err := c.Core(0).Certificate(within(t, 5*time.Second), last)
		require.ErrorIs(t, err, context.DeadlineExceeded, "two signers are too few")
		c.Partition(0, 1, 2)
		certificate, err := c.Core(0).Certificate(within(t, 5*time.Second), last)
		require.NoError(t, err)

		index, digest, err := certificate.Verify(c.Committee())
		require.NoError(t, err)
		parsed, err := consensus.ParseCommit(c.Committee(), commit.Bytes())
		require.NoError(t, err)
		require.Equal(t, []any{last, commit.Digest, commit.Digest}, []any{index, digest, parsed.Digest})
		require.Contains(t, occurrences([]consensus.Commit{parsed}), "tx 2")
		_, err = consensus.ParseCommit(c.Committee(), bytes.Replace(commit.Bytes(), []byte("tx 2"), []byte("tx 9"), 1))
		require.Error(t, err)
		_, _, err = certificate.Verify(dagtest.Equal(6, dag.Params{Epoch: 1}).Committee)
		require.Error(t, err)
	})
}

func TestAStrandedValidatorSaysSoAndStartsFromACheckpoint(t *testing.T) {
	for _, keepsDisk := range []bool{true, false} {
		var checkpoint consensus.Checkpoint
		fresh := wal.NewMemory()
		o := options{Params: dag.Params{Depth: 5, Period: 3}, Configure: func(_ int, c *consensus.Config) {
			c.RetainBytes = 1
			c.Checkpoint = checkpoint
			if checkpoint != nil && !keepsDisk {
				c.Storage = fresh
			}
		}}
		inCluster(t, 6, o, func(t *testing.T, c *cluster) {
			order(t, c.Core(5), 2)
			require.NoError(t, c.Stop(5))
			snapshot := order(t, c.Core(0), 40)
			for i := range 5 {
				c.Core(i).Release(snapshot)
			}
			synctest.Wait()
			c.Start(5)
			time.Sleep(5 * time.Second)
			require.Equal(t, consensus.StateStranded, c.Core(5).Status().State)

			var err error
			checkpoint, err = c.Core(0).Checkpoint(t.Context(), snapshot)
			require.NoError(t, err)
			index, _, err := checkpoint.Verify(c.Committee())
			require.NoError(t, err)
			require.Equal(t, snapshot, index)
			order(t, c.Core(0), 5)
			for range 2 { // the second time, the log is ahead of the checkpoint
				restart(t, c, 5)
				last := order(t, c.Core(5), 5)
				requireSame(t, read(t, c.Core(0), snapshot, last), read(t, c.Core(5), snapshot, last))
				require.ErrorIs(t, nextError(t.Context(), c.Core(5), snapshot-1), consensus.ErrTrimmed)
			}
			require.Empty(t, c.Core(0).Evidence())
		})
	}
}

func TestNoRoundOfACheckpointIsSignedAgain(t *testing.T) {
	for _, overlap := range []int{1, 4} {
		synctest.Test(t, func(t *testing.T) {
			cast := dagtest.Equal(1, dag.Params{Overlap: overlap})
			core, stop := run(t, alone(t, cast))
			last := order(t, core, 5)
			config := alone(t, cast)
			var err error
			config.Checkpoint, err = core.Checkpoint(within(t, time.Minute), last)
			require.NoError(t, err)
			require.NoError(t, stop())
			core, err = consensus.New(config)
			require.NoError(t, err)
			// Queued before Run, it is in the first block, which is lost if its round is an old one.
			require.NoError(t, core.TrySubmit([]byte("first")))
			launch(t, core)
			require.Contains(t, occurrences(read(t, core, last, last+1)), "first")
			require.Zero(t, core.Status().CarriedOver)
		})
	}
}

func TestAnEmptyDiskLearnsItsLastRoundBeforeSigning(t *testing.T) {
	forgetful := func(_ int, c *consensus.Config) { c.Storage = wal.NewMemory() }
	inCluster(t, 6, options{Configure: forgetful}, func(t *testing.T, c *cluster) {
		order(t, c.Core(0), 5)
		restart(t, c, 0)
		require.Equal(t, 2, occurrences(read(t, c.Core(0), 0, order(t, c.Core(0), 1)))["tx 0"])
		require.Empty(t, c.Core(1).Evidence())
	})
}

// The peers are idle and a quorum needs the validator, so only its own lost blocks let it sign again.
func TestAnEmptyDiskGoesOnFromTheNewestCheckpointWithOverlap(t *testing.T) {
	for _, overlap := range []int{2, 3, 8} {
		var checkpoint consensus.Checkpoint
		o := options{Params: dag.Params{Overlap: overlap}, Configure: func(_ int, c *consensus.Config) {
			c.Checkpoint = checkpoint
			c.Storage = wal.NewMemory()
		}}
		inCluster(t, 6, o, func(t *testing.T, c *cluster) {
			require.NoError(t, c.Stop(5))
			var err error
			checkpoint, err = c.Core(0).Checkpoint(t.Context(), order(t, c.Core(0), 3))
			require.NoError(t, err)
			restart(t, c, 1)
			_, err = c.Core(1).SubmitWait(within(t, 10*time.Second), []byte("tx"))
			require.NoError(t, err, "overlap %d", overlap)
			require.Empty(t, c.Core(0).Evidence())
		})
	}
}

// inCompany runs validators 0 to 4, and lets the test speak as validator 5.
func inCompany(t *testing.T, test func(t *testing.T, c *cluster, cast dagtest.Cast, send func(to dag.Author, msg []byte))) {
	var mouth consensus.Transport
	o := options{Configure: func(i int, c *consensus.Config) {
		if i == 5 {
			mouth = c.Transport
			c.Transport = tappedTransport{c.Transport, func(crypto.PublicKey, []byte) bool { return false }}
		}
	}}
	inCluster(t, 6, o, func(t *testing.T, c *cluster) {
		cast := dagtest.Equal(6, dag.Params{})
		test(t, c, cast, func(to dag.Author, msg []byte) { mouth.Send(cast.Member(to).Key, msg) })
	})
}

func TestAKeyThatSignsElsewhereStopsTheCore(t *testing.T) {
	inCompany(t, func(t *testing.T, c *cluster, cast dagtest.Cast, send func(dag.Author, []byte)) {
		last := order(t, c.Core(0), 3)
		parents := cast.Genesis()
		for i := range parents {
			parents[i].Round = read(t, c.Core(0), last-1, last)[0].Leader.Round
		}
		send(0, cast.Block(0, parents, []byte("from a second process")).Bytes())
		synctest.Wait()
		require.ErrorIs(t, c.Stop(0), consensus.ErrKeyInUse)
	})
}

func TestEvidenceReachesTheApplicationAndSurvivesARestart(t *testing.T) {
	inCompany(t, func(t *testing.T, c *cluster, cast dagtest.Cast, send func(dag.Author, []byte)) {
		for _, tx := range []string{"a", "b"} {
			send(0, cast.Block(5, cast.Genesis(), []byte(tx)).Bytes())
		}
		synctest.Wait()
		restart(t, c, 0)
		evidence := c.Core(0).Evidence()
		require.Len(t, evidence, 1)
		require.Equal(t, dag.Author(5), evidence[0].First.Author)
		require.NoError(t, evidence[0].Verify(c.Committee()))
	})
}

func TestJunkAndRequestFloodsAreCountedAndHoldUpNobody(t *testing.T) {
	inCompany(t, func(t *testing.T, c *cluster, cast dagtest.Cast, send func(dag.Author, []byte)) {
		last := order(t, c.Core(0), 3)
		forged := bytes.Clone(cast.Block(1, cast.Genesis(), []byte("forged")).Bytes())
		forged[len(forged)-1]++
		unknownKind := []byte{1, 200}
		for _, msg := range [][]byte{forged, {9}, {1, 3, 255, 255, 255, 255}, unknownKind} {
			send(0, msg)
		}
		synctest.Wait()
		require.EqualValues(t, 3, c.Core(0).Status().Peers[5].Rejected)

		requests := [][]byte{wire.ListRequest{}.Encode(), wire.SignRequest{Index: wire.Index(last)}.Encode(), make([]byte, 1<<20)}
		for _, msg := range slices.Repeat(requests, 300) {
			send(0, msg)
		}
		start := time.Now()
		order(t, c.Core(0), 3)
		require.Less(t, time.Since(start), 50*time.Millisecond)
	})
}

func TestCommitsAreIdenticalThoughSignaturesDiffer(t *testing.T) {
	inCompany(t, func(t *testing.T, c *cluster, cast dagtest.Cast, send func(dag.Author, []byte)) {
		b := cast.Block(5, cast.Genesis(), []byte("signed twice"))
		digest := b.Ref().Digest
		original := b.Header().Signature
		for to := range dag.Author(5) {
			signature, err := voi.PrivateKey(cast.Keys[5].(ed25519.PrivateKey)).Sign(nil,
				digest[:], &voi.Options{AddedRandomness: true})
			require.NoError(t, err)
			send(to, bytes.Replace(b.Bytes(), original[:], signature, 1))
		}
		last := order(t, c.Core(0), 3)
		require.Contains(t, occurrences(read(t, c.Core(0), 0, last)), "signed twice")
		requireSame(t, read(t, c.Core(0), 0, last), read(t, c.Core(1), 0, last))
	})
}

func TestAnUnaskedCatchUpReplyIsDroppedUnread(t *testing.T) {
	inCompany(t, func(t *testing.T, c *cluster, cast dagtest.Cast, send func(dag.Author, []byte)) {
		send(0, append(wire.Bundle{}.Encode(), "would be rejected"...))
		send(0, append(wire.Bundle{}.EncodeShort(cast.Committee), "would be rejected"...))
		synctest.Wait()
		require.Zero(t, c.Core(0).Status().Peers[5].Rejected)
	})
}
