package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

func TestAValidatorWithoutAnAddressCountsInFull(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 6)
	address := `address = "` + c.config(0).peers[0].Addr + `"`
	for i := range 6 {
		edit(t, configPath(c.dir, i), address, "")
	}
	edit(t, configPath(c.dir, 0), "peer_listen =", "# peer_listen =")
	for i := range 4 {
		c.start(i, defaultLimits())
	}
	eventually(t, "it needs only one more", func() bool { return c.status(0).MissingStake == 1 })
	s := c.status(0)
	require.Equal(t, consensus.StateStarting, s.State)
	for _, p := range s.Peers {
		require.Equal(t, p.Validator < 4, p.Answered)
		require.Equal(t, p.Validator < 4, p.Outbound)
		require.Equal(t, p.Validator < 4, p.Link == consensus.LinkUp)
		require.False(t, p.Inbound)
	}

	c.start(4, defaultLimits())
	c.commit(0, "through the one that nobody can dial")
	c.commit(1, "through another")
	peer := c.status(1).Peers[0]
	require.True(t, peer.Up && peer.Inbound && !peer.Outbound)
}
