package consensus_test

import (
	"log/slog"
	"os"
	"path/filepath"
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
			mouth, c.Transport = c.Transport, tappedTransport{c.Transport, func(crypto.PublicKey, []byte) bool { return false }}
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
