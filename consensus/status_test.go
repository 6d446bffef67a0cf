package consensus_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

func TestShunningShowsInTheStatusAndIsLoggedAsItChanges(t *testing.T) {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	require.NoError(t, err)
	defer func() { require.NoError(t, log.Close()) }()
	logged := func(text string) int {
		content, err := os.ReadFile(log.Name())
		require.NoError(t, err)
		return strings.Count(string(content), text)
	}
	var mouth consensus.Transport
	o := options{Params: dag.Params{Depth: 32}, Configure: func(i int, c *consensus.Config) {
		switch i {
		case 0:
			c.Logger = slog.New(slog.NewTextHandler(log, nil))
		case 5:
			mouth = c.Transport
			c.Transport = tappedTransport{c.Transport, func(crypto.PublicKey, []byte) bool { return false }}
		}
	}}
	inCluster(t, 6, o, func(t *testing.T, c *cluster) {
		cast := dagtest.Equal(6, o.Params)
		synctest.Wait()
		require.Empty(t, c.Core(0).Status().Peers[5].Reason)
		twin := dagtest.Draft(5, cast.Genesis())
		for twin.Time = range dag.Time(2) {
			mouth.Send(cast.Member(0).Key, cast.Sign(twin).Bytes())
		}
		time.Sleep(3 * time.Second)
		p := c.Core(0).Status().Peers[5]
		require.True(t, p.Shunned && p.Unawaited && p.Unlinked)
		require.Equal(t, consensus.ReasonEquivocated, p.Reason)
		require.Equal(t, 1, logged(`"shunning a validator" peer=5 reason=equivocated`))

		order(t, c.Core(0), 40) // the twins expire
		time.Sleep(3 * time.Second)
		require.False(t, c.Core(0).Status().Peers[5].Shunned)
		require.Equal(t, 1, logged(`"no longer shunning a validator" peer=5`))
		require.Equal(t, 1, logged(`"a peer states its release" peer=1 release=3`))
		require.Zero(t, logged(`"a peer states its release" peer=5`), "it has sent no status")
	})
}

func TestAStoppedValidatorIsUnawaitedForItsSilence(t *testing.T) {
	inCluster(t, 6, options{}, func(t *testing.T, c *cluster) {
		order(t, c.Core(0), 1)
		require.NoError(t, c.Stop(5))
		order(t, c.Core(0), 3)
		p := c.Core(0).Status().Peers[5]
		require.True(t, p.Unawaited)
		require.Equal(t, consensus.ReasonSilent, p.Reason)
	})
}

func TestStatusNamesTheFirstCommitThatCanBeRead(t *testing.T) {
	var storage consensus.Storage
	var checkpoint consensus.Checkpoint
	o := options{Params: dag.Params{Depth: 4}, Configure: func(i int, c *consensus.Config) {
		c.RetainBytes = 1
		c.MinRoundInterval = shallowInterval()
		if i == 0 {
			storage = c.Storage
			c.Checkpoint = checkpoint
		}
	}}
	inCluster(t, 6, o, func(t *testing.T, c *cluster) {
		require.Zero(t, c.Core(0).Status().First)
		order(t, c.Core(0), 1)
		first := c.Core(0).Status().First
		require.EqualValues(t, 1, first)
		requireLater := func() {
			t.Helper()
			time.Sleep(2 * time.Second)
			require.Greater(t, c.Core(0).Status().First, first)
			first = c.Core(0).Status().First
			read(t, c.Core(0), first-1, c.Core(0).Status().Committed)
			require.ErrorIs(t, nextError(t.Context(), c.Core(0), first-2), consensus.ErrTrimmed)
		}
		for range 3 {
			c.Core(0).Release(order(t, c.Core(0), 30))
			requireLater()
		}
		restart(t, c, 0)
		require.Equal(t, first, c.Core(0).Status().First)

		require.NoError(t, c.Stop(0))
		inspection, err := consensus.Inspect(dagtest.Equal(6, o.Params).Committee, storage)
		require.NoError(t, err)
		require.Equal(t, first, inspection.First)
		checkpoint, err = c.Core(1).Checkpoint(t.Context(), order(t, c.Core(1), 10))
		require.NoError(t, err)
		c.Start(0)
		order(t, c.Core(0), 1)
		requireLater()
	})
}

func TestOneCertificateProvesARunOfCommits(t *testing.T) {
	inCluster(t, 6, options{}, func(t *testing.T, c *cluster) {
		committee := dagtest.Equal(6, dag.Params{}).Committee
		last := order(t, c.Core(0), 2)
		certificate, err := c.Core(0).Certificate(t.Context(), last)
		require.NoError(t, err)
		_, proven, err := certificate.Verify(committee)
		require.NoError(t, err)
		for _, commit := range slices.Backward(read(t, c.Core(0), 0, last)) {
			parsed, err := consensus.ParseCommit(committee, commit.Bytes())
			require.NoError(t, err)
			require.Equal(t, proven, parsed.Digest)
			proven = parsed.Previous
		}
		require.Equal(t, committee.Fingerprint(), proven)
	})
}
