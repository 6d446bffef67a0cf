package transport

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// BenchmarkRound times a round among six nodes on loopback: each broadcasts a
// message and waits for the others'. The smallest size shows latency, the others
// throughput. If walled, nobody can dial the first node.
func BenchmarkRound(b *testing.B) {
	for _, size := range []int{2_000, 100_000, 1_000_000} {
		for _, walled := range []bool{false, true} {
			b.Run(fmt.Sprintf("%dKB/walled=%v", size/1000, walled), func(b *testing.B) { benchmarkRound(b, size, walled) })
		}
	}
}

func benchmarkRound(b *testing.B, size int, walled bool) {
	const n = 6
	signers := make([]crypto.Signer, n)
	for i := range n {
		signers[i], _ = crypto.GenerateKey()
	}
	endpoints := onLoopback(b, signers, walled)
	msg := randomBytes(1, size)
	run := func(rounds int) {
		group, ctx := errgroup.WithContext(b.Context())
		for _, e := range endpoints {
			group.Go(func() error { return playRounds(ctx, e, msg, rounds) })
		}
		require.NoError(b, group.Wait())
	}
	run(3) // connects
	b.SetBytes(int64(n * (n - 1) * size))
	b.ReportAllocs()
	b.ResetTimer()
	run(b.N)
}

// BenchmarkConnect times how long 199 peers and one node, which open three epochs at once, take to make
// all their connections and pass a message each way.
func BenchmarkConnect(b *testing.B) {
	const n, epochs = 200, 3
	for range b.N {
		b.StopTimer()
		nodes := make([]*TCP, n)
		peers := make([]Peer, n)
		for i, name := range namesOf(n) {
			nodes[i], peers[i] = listenOnLoopback(b, signerOf(name))
		}
		b.StartTimer()
		var group errgroup.Group
		for epoch := range uint64(epochs) {
			for i, node := range nodes {
				known := peers[:1]
				if i == 0 {
					known = peers
				}
				e, err := node.Open(epoch, known)
				require.NoError(b, err)
				group.Go(func() error { return connectFully(b.Context(), e) })
			}
		}
		require.NoError(b, group.Wait())
		b.StopTimer()
		for _, node := range nodes {
			require.NoError(b, node.Close())
		}
	}
}

func connectFully(ctx context.Context, e *Endpoint) error {
	for slices.ContainsFunc(e.Peers(), func(p PeerStatus) bool { return !p.Outbound || !p.Inbound }) {
		if err := lifecycle.Pause(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
	return playRounds(ctx, e, make([]byte, 20_000), 1)
}

func playRounds(ctx context.Context, e *Endpoint, msg []byte, rounds int) error {
	peers := e.Peers()
	heard := make(map[crypto.PublicKey]int)
	for round := range rounds {
		for _, peer := range peers {
			if !e.Send(peer.Key, msg) {
				return fmt.Errorf("a message was dropped in round %d", round)
			}
		}
		for _, peer := range peers {
			for heard[peer.Key] <= round {
				from, _, err := e.Receive(ctx)
				if err != nil {
					return err
				}
				heard[from]++
			}
		}
	}
	return nil
}
