package consensus_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// A realNetwork is validators on loopback TCP with file logs.
type realNetwork struct {
	dagtest.Cast
	peers []transport.Peer
	dir   string
	// addresses maps each Peer.Addr to its current port, since another process may
	// take a port while its validator is down.
	addresses sync.Map
}

func newRealNetwork(dir string, n int, params dag.Params) *realNetwork {
	r := &realNetwork{Cast: dagtest.Equal(n, params), dir: dir}
	for a := range dag.Author(n) {
		r.peers = append(r.peers, transport.Peer{Key: r.Member(a).Key, Addr: fmt.Sprint("node-", a)})
	}
	return r
}

func (r *realNetwork) dial(ctx context.Context, network, name string) (net.Conn, error) {
	address, ok := r.addresses.Load(name)
	if !ok {
		return nil, errors.New("it is down")
	}
	return new(net.Dialer).DialContext(ctx, network, address.(string))
}

// start runs validator i and its application, until the result is called.
func (r *realNetwork) start(t testing.TB, i int, application ...func(context.Context, *consensus.Core)) (*consensus.Core, func()) {
	name := r.peers[i].Addr
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	r.addresses.Store(name, listener.Addr().String())
	tcp, err := transport.NewTCP(transport.Config{Signer: r.Keys[i], Listener: listener, Dial: r.dial})
	require.NoError(t, err)
	endpoint, err := tcp.Open(0, r.peers)
	require.NoError(t, err)
	log, err := wal.Open(filepath.Join(r.dir, name), wal.Options{})
	require.NoError(t, err)
	core, err := consensus.New(consensus.Config{Committee: r.Committee, Signer: r.Keys[i], Transport: endpoint, Storage: log})
	require.NoError(t, err)

	ctx, cancel := context.WithCancel(context.Background())
	var group sync.WaitGroup
	group.Go(func() { assert.NoError(t, core.Run(ctx)) })
	for _, task := range application {
		group.Go(func() { task(ctx, core) })
	}
	stop := sync.OnceFunc(func() {
		cancel()
		group.Wait()
		r.addresses.Delete(name)
		assert.NoError(t, errors.Join(tcp.Close(), log.Close()))
	})
	t.Cleanup(stop)
	return core, stop
}

func TestStreamsStayIdenticalAcrossRestartsUnderLoad(t *testing.T) {
	const n = 6
	var (
		network = newRealNetwork(t.TempDir(), n, dag.Params{})
		cores   [n]*consensus.Core
		stops   [n]func()
		streams [n][]consensus.Commit // each is continued across restarts
		reached [n]atomic.Int64
		serial  atomic.Int64
		acked   sync.Map
	)
	load := func(ctx context.Context, core *consensus.Core) {
		for ctx.Err() == nil {
			tx := fmt.Sprint("tx ", serial.Add(1))
			if index, err := core.SubmitWait(ctx, []byte(tx)); err == nil {
				acked.Store(tx, index)
			}
		}
	}
	start := func(i int) {
		cores[i], stops[i] = network.start(t, i, load, load, load, func(ctx context.Context, core *consensus.Core) {
			for commit, err := range core.Commits(ctx, consensus.Index(len(streams[i]))) {
				if err == nil {
					streams[i] = append(streams[i], commit)
					reached[i].Add(1)
				}
			}
		})
	}
	advance := func(running int) {
		goal := reached[0].Load() + 200
		for i := range running {
			require.Eventually(t, func() bool { return reached[i].Load() >= goal }, time.Minute, 5*time.Millisecond, "validator %d", i)
		}
	}
	each := func(do func(int)) {
		for i := range n {
			do(i)
		}
	}

	each(start)
	advance(n)
	stops[5]()
	advance(5)
	start(5)
	advance(n)
	each(func(i int) { stops[i]() })
	each(start)
	advance(n)
	order(t, cores[5], 1)
	each(func(i int) { stops[i]() })

	longest := streams[0]
	each(func(i int) {
		if len(streams[i]) > len(longest) {
			longest = streams[i]
		}
	})
	each(func(i int) { requireSame(t, longest[:len(streams[i])], streams[i]) })
	for i, commit := range longest {
		require.EqualValues(t, i+1, commit.Index)
	}
	for tx, count := range occurrences(longest) {
		require.Equal(t, 1, count, tx)
	}
	for tx, index := range acked.Range {
		if index := index.(consensus.Index); int(index) <= len(longest) {
			require.Contains(t, occurrences(longest[index-1:index]), tx)
		}
	}
	core, _ := network.start(t, 0)
	requireSame(t, streams[0], read(t, core, 0, consensus.Index(len(streams[0]))))
	require.Empty(t, core.Evidence())
}
