package consensus_test

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/cputime"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// The traffic of a committee across continents, with overlap 4. It lasts beyond the default depth, where memory stops growing.
const (
	crowdOverlap = 4
	crowdRound   = 33 * time.Millisecond
	crowdRounds  = 1400
	crowdRate    = 2000
)

// BenchmarkOneOfMany feeds one real Core, with a file log, what its peers would send in real time. Their
// blocks are signed beforehand, so the processor time and the memory are the Core's own.
func BenchmarkOneOfMany(b *testing.B) {
	for _, n := range []int{10, 50, 100, 150, 200} {
		b.Run(fmt.Sprint("n=", n), func(b *testing.B) {
			for b.Loop() {
				feedOne(b, dagtest.Equal(n, dag.Params{Overlap: crowdOverlap}))
			}
		})
	}
}

func feedOne(b *testing.B, cast dagtest.Cast) {
	dir := b.TempDir()
	recording, transactions := recordCrowd(b, cast, filepath.Join(dir, "traffic"))
	log, err := wal.Open(filepath.Join(dir, "log"), wal.Options{})
	require.NoError(b, err)
	peers := &crowd{cast: cast, start: time.Now(), messages: make(chan crowdMessage, 1<<12)}
	core, err := consensus.New(consensus.Config{Committee: cast.Committee, Signer: cast.Keys[0], Storage: log, Transport: peers})
	require.NoError(b, err)
	debug.FreeOSMemory()

	ctx, stop := context.WithTimeout(b.Context(), 2*crowdRounds*crowdRound)
	var tasks sync.WaitGroup
	began, cpu := time.Now(), cputime.Used()
	tasks.Go(func() { _ = core.Run(ctx) }) // Commits reports a failure
	tasks.Go(func() { peers.play(ctx, recording) })
	var memory uint64
	for commit, err := range core.Commits(ctx, 0) {
		require.NoError(b, err)
		for range commit.Transactions() {
			transactions--
		}
		if transactions == 0 {
			break
		}
		core.Release(commit.Index)
		if commit.Index%256 == 0 {
			memory = max(memory, memoryInUse())
		}
	}
	b.ReportMetric((cputime.Used()-cpu).Seconds()/time.Since(began).Seconds(), "cores")
	b.ReportMetric(float64(memory)/(1<<20), "MiB")
	b.ReportMetric(float64(core.Status().Round), "rounds-signed")
	stop()
	tasks.Wait()
	require.NoError(b, log.Close())
}

// memoryInUse returns what the process holds of the system's memory, garbage included.
func memoryInUse() uint64 {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64() - samples[1].Value.Uint64()
}

// recordCrowd writes the short blocks of all but validator 0 to a file, each after its length. A sixth of the
// members are late: their blocks are linked a lap later. The last rounds are empty, and commit the others.
func recordCrowd(b *testing.B, cast dagtest.Cast, name string) (recording io.Reader, transactions int) {
	file, err := os.Create(name)
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, file.Close()) })
	out := bufio.NewWriter(file)
	rng := rand.New(rand.NewPCG(1, 1))
	n := cast.Size()
	late := []dag.Author{0}
	for a := 1; a < n/6; a++ {
		late = append(late, dag.Author(a))
	}
	rounds := map[dag.Round][]dag.Ref{0: cast.Genesis()}
	tx := make([]byte, 512)
	for r := dag.Round(1); r <= crowdRounds; r++ {
		previous := cast.PreviousRound(r)
		rounds[r] = make([]dag.Ref, n)
		due := int(float64(min(r, crowdRounds-6*crowdOverlap)) * crowdRound.Seconds() * crowdRate)
		for i, place := range rng.Perm(n - 1) {
			d := dag.Draft{Author: dag.Author(place + 1), Round: r, Time: dag.Time(r), Late: late}
			d.Parents = append(d.Parents, rounds[previous][d.Author])
			for a := dag.Author(1); int(a) < n; a++ {
				switch {
				case a == d.Author:
				case int(a) < len(late):
					d.Parents = append(d.Parents, rounds[cast.PreviousRound(previous)][a])
				default:
					d.Parents = append(d.Parents, rounds[previous][a])
				}
			}
			for range (due - transactions) / (n - 1 - i) {
				d.Transactions = append(d.Transactions, tx)
			}
			transactions += len(d.Transactions)
			block := cast.Sign(d)
			rounds[r][d.Author] = block.Ref()
			short := wire.Shorten(cast.Committee, block, func(*dag.Ref) bool { return false })
			_, err = out.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(short))), short...))
			require.NoError(b, err)
		}
	}
	require.NoError(b, out.Flush())
	return bufio.NewReader(io.NewSectionReader(file, 0, 1<<40)), transactions
}

// A crowd is the transport of validator 0. It plays a recording, and answers statuses for all peers.
type crowd struct {
	cast     dagtest.Cast
	start    time.Time
	messages chan crowdMessage
}

type crowdMessage struct {
	from  dag.Author
	bytes []byte
}

func (c *crowd) play(ctx context.Context, recording io.Reader) {
	began := time.Now()
	gap := crowdRound / time.Duration(c.cast.Size()-1)
	var length [4]byte
	for i := time.Duration(0); ; i++ {
		if _, err := io.ReadFull(recording, length[:]); err != nil {
			return
		}
		block := make([]byte, binary.BigEndian.Uint32(length[:]))
		if _, err := io.ReadFull(recording, block); err != nil {
			return
		}
		seat, _ := wire.SeatOf(block)
		time.Sleep(time.Until(began.Add(i * gap)))
		select {
		case c.messages <- crowdMessage{seat.Author, block}:
		case <-ctx.Done():
			return
		}
	}
}

func (c *crowd) Send(to crypto.PublicKey, msg []byte) bool {
	if _, isBlock := wire.SeatOf(msg); isBlock {
		return true
	}
	peer, _ := c.cast.Author(to)
	decoder := wire.Decoder{Committee: c.cast.Committee, Verified: func(dag.Header) bool { return true }}
	m, _ := decoder.Decode(0, msg)
	status, isStatus := m.(wire.Status)
	if !isStatus || !status.Ask {
		return true
	}
	answer := wire.Status{
		Fingerprint: status.Fingerprint,
		Nonce:       wire.Nonce(time.Since(c.start)),
		Echo:        status.Nonce,
		Accepted:    status.Round,
		Badge:       wire.ThisRelease.Badge(),
	}
	select {
	case c.messages <- crowdMessage{peer, answer.Encode()}:
	default:
	}
	return true
}

func (c *crowd) Receive(ctx context.Context) (crypto.PublicKey, []byte, error) {
	select {
	case m := <-c.messages:
		return c.cast.Member(m.from).Key, m.bytes, nil
	case <-ctx.Done():
		return crypto.PublicKey{}, nil, ctx.Err()
	}
}
