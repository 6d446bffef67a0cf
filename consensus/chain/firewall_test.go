package chain

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// behindFirewalls is six validators on loopback. Calls to the walled ones vanish, as at a firewall.
func behindFirewalls(t testing.TB, walled ...int) *world {
	w := newWorld(t, genesisOf(6))
	validators := w.genesis.Validators
	dial := func(ctx context.Context, network, addr string) (net.Conn, error) {
		if slices.ContainsFunc(walled, func(i int) bool { return validators[i].Addr == addr }) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		return new(net.Dialer).DialContext(ctx, network, addr)
	}
	for i := range validators {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		validators[i].Addr = listener.Addr().String()
		tcp, err := transport.NewTCP(transport.Config{Signer: signerOf(i), Listener: listener, Dial: dial})
		require.NoError(t, err)
		h := w.host(i)
		h.config.Network = TCP(tcp)
		h.ledger.directory = validators
		t.Cleanup(func() { require.NoError(t, errors.Join(h.stop(), tcp.Close())) })
	}
	return w
}

func TestAValidatorBehindAFirewallLeavesRoomForAFault(t *testing.T) {
	w := behindFirewalls(t, 0)
	w.start(upTo(5)...)
	w.commit(0, "through the walled one")
	for _, i := range []int{0, 1} {
		require.NoError(t, w.host(i).stop())
		w.start(i)
		w.commit(i, fmt.Sprint("after the restart of ", i))
	}
	w.commit(1, "set 0*2 1*2 2*2 3*2 4*2 5")
	w.reach(w.commit(0, "in the next epoch"), upTo(5)...)

	// One that missed blocks and an epoch gets them over the mesh.
	w.start(5)
	require.NoError(t, w.host(0).stop())
	w.commit(1, "set 0 1 2 3 4 5")
	height := w.grow(1, 3)
	w.start(0)
	w.reach(height, 0)
}

func TestTwoValidatorsBehindFirewallsSayThatTheyNeedEachOther(t *testing.T) {
	w := behindFirewalls(t, 0, 1)
	w.start(upTo(5)...)
	for i := range 2 {
		var core *consensus.Status
		require.Eventually(t, func() bool {
			core = w.host(i).Status().Core
			return core != nil && core.MissingStake == 1
		}, time.Minute, 10*time.Millisecond)
		for a, peer := range core.Peers {
			needed := peer.Key == keyOf(1-i) || peer.Key == keyOf(5)
			require.Equal(t, needed, !peer.Answered, "peer %d", a)
			require.Equal(t, needed, peer.Link == consensus.LinkUnheard, "peer %d", a)
		}
	}
	w.start(5)
	w.reach(w.commit(0, "with all six"), upTo(6)...)

	// Once they have started, they get each other's blocks through the rest.
	require.NoError(t, w.host(5).stop())
	w.reach(w.commit(0, "with five again"), upTo(5)...)
}

// BenchmarkFirewall times a transaction. One of six validators has stopped, so every quorum needs the
// walled ones.
func BenchmarkFirewall(b *testing.B) {
	for _, walled := range [][]int{nil, {0}, {0, 1}} {
		b.Run(fmt.Sprint("walled=", len(walled)), func(b *testing.B) {
			w := behindFirewalls(b, walled...)
			for i := range 6 {
				w.host(i).config.Genesis.Interval = 10 * time.Millisecond
				w.start(i)
			}
			for i := range 6 {
				w.grow(i, 1)
			}
			require.NoError(b, w.host(5).stop())
			w.grow(0, 3)
			for b.Loop() {
				w.grow(0, 1)
			}
		})
	}
}
