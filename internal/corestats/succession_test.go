package corestats

import (
	"context"
	"errors"
	"net"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/consensustest"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/transport"
)

func TestCoresThatRunAtOnceAreSummedAndLeaveNoPeersBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := consensustest.New(t, 3, consensustest.Options{})
		var s Succession
		shown := s.Watch(cluster.Core(0), nil)
		early := s.Watch(cluster.Core(1), nil)
		s.Show(shown)
		_, err := cluster.Core(0).SubmitWait(t.Context(), []byte("hello"))
		require.NoError(t, err)
		require.NoError(t, errors.Join(cluster.Stop(0), cluster.Stop(1)))
		commits := cluster.Core(0).Status().DirectCommits + cluster.Core(1).Status().DirectCommits
		require.Positive(t, commits)
		require.Equal(t, commits, s.Snapshot().Counters.DirectCommits)
		require.Len(t, s.peers, 3)

		early.End()
		shown.End()
		require.Len(t, s.Snapshot().Peers, 2)
		require.Len(t, s.peers, 2)
		s.Show(nil)
		require.Equal(t, commits, s.Snapshot().Counters.DirectCommits)
		require.Empty(t, s.peers)
	})
}

// A Core that restarts from a checkpoint keeps its endpoint, and one of a new epoch has another.
func TestTheDropsOfAPeerCountOnceWhateverTheEndpoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core := consensustest.New(t, 2, consensustest.Options{}).Core(0)
		peer := core.Status().Peers[1-core.Status().Self].Key
		signer, _ := crypto.GenerateKey()
		refuse := func(context.Context, string, string) (net.Conn, error) { return nil, net.ErrClosed }
		tcp, err := transport.NewTCP(transport.Config{Signer: signer, Dial: refuse, QueueBytes: 1})
		require.NoError(t, err)
		defer func() { require.NoError(t, tcp.Close()) }()

		var s Succession
		var drops uint64
		for epoch := range uint64(2) {
			endpoint, err := tcp.Open(epoch, []transport.Peer{{Key: peer, Addr: "nowhere"}})
			require.NoError(t, err)
			require.True(t, endpoint.Send(peer, []byte("this fills the queue")))
			for range 2 {
				w := s.Watch(core, endpoint)
				s.Show(w)
				require.False(t, endpoint.Send(peer, []byte("dropped")))
				drops++
				w.End()
				require.Equal(t, drops, s.Snapshot().Peers[0].Counters.DroppedOut)
			}
		}
	})
}
