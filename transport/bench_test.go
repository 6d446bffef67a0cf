package transport

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// BenchmarkRound times a round among six nodes on loopback: each broadcasts a
// message and waits for the others'. The smallest size shows latency, the others
// throughput.
func BenchmarkRound(b *testing.B) {
	const n = 6
	for _, size := range []int{2_000, 100_000, 1_000_000} {
		b.Run(fmt.Sprintf("%dKB", size/1000), func(b *testing.B) {
			signers := make([]crypto.Signer, n)
			for i := range n {
				signers[i], _ = crypto.GenerateKey()
			}
			endpoints := onLoopback(b, signers)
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
		})
	}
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
