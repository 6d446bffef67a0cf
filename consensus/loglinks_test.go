package consensus_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// A cutLink loses what validator 0 sends to validator 1, or what it is sent by it, and keeps the log of 0.
type cutLink struct {
	t        *testing.T
	log      *os.File
	to, from atomic.Bool
}

func newCutLink(t *testing.T) *cutLink {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, log.Close()) })
	return &cutLink{t: t, log: log}
}

func (l *cutLink) configure(i int, c *consensus.Config) {
	if i > 1 {
		return
	}
	cut := &l.from
	if i == 0 {
		cut = &l.to
		c.Logger = slog.New(slog.NewTextHandler(l.log, nil))
	}
	other := dagtest.Equal(6, dag.Params{}).Member(dag.Author(1 - i)).Key
	c.Transport = tappedTransport{c.Transport, func(to crypto.PublicKey, _ []byte) bool { return to != other || !cut.Load() }}
}

func (l *cutLink) logged(text string) int {
	content, err := os.ReadFile(l.log.Name())
	require.NoError(l.t, err)
	return strings.Count(string(content), text)
}

func TestAValidatorThatCannotStartSaysWhomItNeeds(t *testing.T) {
	for link, want := range map[consensus.Link]string{
		consensus.LinkUnheard: `missing_stake=1 unanswered="[1 5]" not_heard="[1 5]" not_hearing_us=[]`,
		consensus.LinkDeaf:    `missing_stake=1 unanswered="[1 5]" not_heard=[5] not_hearing_us=[1]`,
	} {
		cut := newCutLink(t)
		inCluster(t, 6, options{Configure: cut.configure}, func(t *testing.T, c *cluster) {
			order(t, c.Core(0), 1)
			require.NoError(t, c.Stop(5))
			cut.to.Store(true)
			cut.from.Store(link == consensus.LinkUnheard)
			restart(t, c, 0)
			time.Sleep(time.Minute)
			s := c.Core(0).Status()
			require.Equal(t, consensus.StateStarting, s.State)
			require.EqualValues(t, 1, s.MissingStake)
			links := []consensus.Link{consensus.LinkUp, link, consensus.LinkUp, consensus.LinkUp, consensus.LinkUp, consensus.LinkUnheard}
			for a, p := range s.Peers {
				require.Equal(t, links[a], p.Link, "peer %d", a)
				require.Equal(t, links[a] == consensus.LinkUp, p.Answered, "peer %d", a)
			}
			require.Equal(t, 2, cut.logged(`"cannot start until more validators answer" `+want))

			// Either of those that it names is enough.
			c.Start(5)
			order(t, c.Core(0), 1)
			require.Zero(t, c.Core(0).Status().MissingStake)
		})
	}
}

func TestBothEndsSeeWhichDirectionOfALinkFails(t *testing.T) {
	cut := newCutLink(t)
	inCluster(t, 6, options{Configure: cut.configure}, func(t *testing.T, c *cluster) {
		time.Sleep(time.Minute)
		require.Zero(t, cut.logged("WARN"))

		cut.to.Store(true)
		time.Sleep(5 * time.Minute)
		require.Equal(t, consensus.LinkDeaf, c.Core(0).Status().Peers[1].Link)
		require.Equal(t, consensus.LinkUnheard, c.Core(1).Status().Peers[0].Link)
		require.Equal(t, 1, cut.logged(`"some validators are out of reach" not_heard=[] not_hearing_us=[1]`))

		cut.to.Store(false)
		time.Sleep(time.Minute)
		require.Equal(t, consensus.LinkUp, c.Core(0).Status().Peers[1].Link)
		require.Equal(t, 1, cut.logged("all validators are in reach again"))
	})
}
