package chain

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
)

const mebibyte = 1 << 20

// These tell a copy of the test binary its part in BenchmarkSnapshotMemory. The source is "none" for the server.
const (
	sourceVariable = "SNAPSHOT_BENCHMARK_SOURCE"
	reportPrefix   = "report: "
)

// BenchmarkSnapshotMemory moves a snapshot of 1 GiB over HTTP to a node with a directory, at no limit of the rate. Server and joiner
// are processes of their own. Each reports all the memory that Go has ever taken from the system, the application's pieces too.
func BenchmarkSnapshotMemory(b *testing.B) {
	for _, pieceBytes := range []int{mebibyte, format.MaxPieceBytes} {
		b.Run(fmt.Sprintf("pieces=%dMiB", pieceBytes/mebibyte), func(b *testing.B) {
			if source := os.Getenv(sourceVariable); source != "" {
				moveSnapshot(b, source, slices.Repeat([]int{pieceBytes}, 1<<30/pieceBytes))
				return
			}
			for b.Loop() {
				server := startCopy(b, "none")
				joiner := startCopy(b, server.report(b))
				joiner.finish(b, "joiner-MiB")
				server.finish(b, "server-MiB")
			}
		})
	}
}

func moveSnapshot(b *testing.B, source string, sizes []int) {
	w := newWorld(b, genesisOf(1))
	w.archive(sizes, 0, 1)
	w.host(0).config.Snapshots.Rate = 1 << 30
	w.host(1).files = Dir(b.TempDir())
	if source == "none" {
		w.start(0)
		w.prune(w.grow(0, 1), 0)
		fmt.Println(reportPrefix + serve(b, w.host(0).Node))
	} else {
		require.NoError(b, w.follower(1, HTTP(source, nil)).Await(b.Context(), 2))
		require.Positive(b, w.host(1).ledger.base)
	}
	_, _ = io.Copy(io.Discard, os.Stdin)
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	fmt.Println(reportPrefix + fmt.Sprint(stats.Sys/mebibyte))
	for _, h := range w.hosts {
		require.NoError(b, h.stop())
	}
}

// A copied is a process that runs the same benchmark.
type copied struct {
	command *exec.Cmd
	input   io.Closer
	lines   *bufio.Scanner
}

func startCopy(b *testing.B, source string) copied {
	ctx, cancel := context.WithTimeout(b.Context(), 5*time.Minute)
	b.Cleanup(cancel)
	command := exec.CommandContext(ctx, os.Args[0], "-test.run=^$", "-test.benchtime=1x", "-test.bench="+b.Name())
	command.Env = append(os.Environ(), sourceVariable+"="+source)
	input, err := command.StdinPipe()
	require.NoError(b, err)
	output, err := command.StdoutPipe()
	require.NoError(b, err)
	require.NoError(b, command.Start())
	return copied{command: command, input: input, lines: bufio.NewScanner(output)}
}

func (c copied) report(b *testing.B) string {
	var others []string
	for c.lines.Scan() {
		if _, text, found := strings.Cut(c.lines.Text(), reportPrefix); found {
			return text
		}
		others = append(others, c.lines.Text())
	}
	b.Fatal(strings.Join(others, "\n"))
	return ""
}

func (c copied) finish(b *testing.B, unit string) {
	require.NoError(b, c.input.Close())
	var memory float64
	_, err := fmt.Sscan(c.report(b), &memory)
	require.NoError(b, err)
	require.NoError(b, c.command.Wait())
	b.ReportMetric(memory, unit)
	require.Less(b, memory, 128.0, unit)
}

// A timedArchivist is a stopwatch that has one snapshot, and names some validators.
type timedArchivist struct {
	Snapshotter
	stopwatch
	validators []Validator
}

func (a *timedArchivist) Apply(ctx context.Context, b *Block) (Result, error) {
	result, err := a.stopwatch.Apply(ctx, b)
	result.Validators = a.validators
	return result, err
}

// lap returns the latencies since the last call.
func (s *stopwatch) lap() []time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	latencies := s.latencies
	s.latencies = nil
	return latencies
}

// BenchmarkServingSnapshots has six validators on TCP and files order transactions of 512 bytes: 2,000 a second, or all that they can.
// In every other second a reader in the same process takes a snapshot from the first, as fast as the default rate allows.
// An iteration is two seconds. The results compare the seconds with the reader to those without.
func BenchmarkServingSnapshots(b *testing.B) {
	for _, way := range []string{"side-channel", "HTTP"} {
		for _, load := range []string{"steady", "full"} {
			b.Run(way+"/"+load, func(b *testing.B) { benchmarkServing(b, way == "HTTP", load == "full") })
		}
	}
}

func stamped() []byte {
	tx := make([]byte, 512)
	binary.BigEndian.PutUint64(tx, uint64(time.Now().UnixNano()))
	return tx
}

func benchmarkServing(b *testing.B, overHTTP, full bool) {
	// Host 6 leaves after the first block, and so is a peer that the others do not wait for.
	w := onTCP(b, 7, 7)
	w.archive(slices.Repeat([]int{10 * mebibyte}, 12), upTo(6)...)
	w.host(0).archivist().take(b, 1)
	applications := make([]timedArchivist, 6)
	for i := range applications {
		applications[i].Snapshotter = w.host(i).archivist()
		applications[i].validators = w.genesis.Validators[:6]
		w.host(i).application = &applications[i]
	}
	w.start(upTo(6)...)
	w.commit(0, string(stamped()))
	require.Eventually(b, func() bool { return len(w.host(0).Status().Snapshots.Offered) > 0 }, time.Minute, 10*time.Millisecond)
	offer := offerOf(b, w.host(0).Node)
	fetch := partFetcher(b, w, overHTTP)

	ctx, cancel := context.WithCancel(b.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer cancel()
	for i := range 6 {
		clients.Go(func() {
			start := time.Now()
			for sent := 0; ctx.Err() == nil; sent++ {
				if !full {
					time.Sleep(time.Until(start.Add(time.Duration(sent) * 6 * time.Second / 2000)))
				}
				_ = w.host(i).Submit(ctx, stamped()) // What is refused is not counted.
			}
		})
	}
	time.Sleep(time.Second)

	var quiet, serving []time.Duration
	var quietTime, servingTime time.Duration
	watch := &applications[0].stopwatch
	watch.lap()
	parts := 0
	for b.Loop() {
		start := time.Now()
		for ; time.Since(start) < time.Second; parts++ {
			fetch(format.SnapshotQuery{ID: offer.ID, Part: uint32(1 + parts%(offer.Parts()-1))})
		}
		serving = append(serving, watch.lap()...)
		middle := time.Now()
		time.Sleep(middle.Sub(start))
		quiet = append(quiet, watch.lap()...)
		servingTime += middle.Sub(start)
		quietTime += time.Since(middle)
	}
	slices.Sort(quiet)
	slices.Sort(serving)
	quietRate := float64(len(quiet)) / quietTime.Seconds()
	b.ReportMetric(float64(parts)/servingTime.Seconds(), "served-MiB/s")
	b.ReportMetric(quietRate, "quiet-tx/s")
	b.ReportMetric(float64(len(serving))/servingTime.Seconds()/quietRate, "throughput-ratio")
	if !full {
		b.ReportMetric(quiet[len(quiet)/2].Seconds()*1000, "quiet-p50-ms")
		b.ReportMetric(float64(serving[len(serving)/2])/float64(quiet[len(quiet)/2]), "p50-ratio")
	}
}

// partFetcher returns how host 6 gets a whole part from host 0.
func partFetcher(b *testing.B, w *world, overHTTP bool) func(format.SnapshotQuery) {
	if overHTTP {
		source := HTTP(serve(b, w.host(0).Node), nil)
		return func(q format.SnapshotQuery) {
			part, err := askForSnapshots(b.Context(), source, q)
			require.NoError(b, err)
			require.Len(b, part, format.SnapshotPartBytes)
		}
	}
	channel, err := w.host(6).config.Network.open(mesh.Channel, innerValidators(w.genesis.Validators[:1]))
	require.NoError(b, err)
	return func(q format.SnapshotQuery) {
		for tries, whole := 0, false; !whole; tries++ {
			require.Less(b, tries, 10)
			channel.Send(keyOf(0), mesh.EncodeRequest(1, mesh.SnapshotRequest{Query: q}))
			ctx, cancel := context.WithTimeout(b.Context(), time.Second)
			for !whole && ctx.Err() == nil {
				_, msg, _ := channel.Receive(ctx)
				whole = len(msg) > format.SnapshotPartBytes
			}
			cancel()
		}
	}
}
