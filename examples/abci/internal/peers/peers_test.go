package peers

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

var (
	testChain = crypto.Hash("test", nil)
	silent    = slog.New(slog.DiscardHandler)
)

// A world is nodes on loopback, with validators that the test chooses.
type world struct {
	*testing.T
	mu     sync.Mutex
	stakes Stakes
}

func newWorld(t *testing.T) *world {
	t.Parallel()
	return &world{T: t, stakes: make(Stakes)}
}

func (w *world) validators() Stakes {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.stakes)
}

func (w *world) seat(nodes ...*node) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, n := range nodes {
		w.stakes[n.key] = 10
	}
}

func (w *world) await(condition func() bool) {
	w.Helper()
	require.Eventually(w, condition, 30*time.Second, 5*time.Millisecond)
}

// awaitFound waits until each seeker locates each of the others where it listens.
func (w *world) awaitFound(seekers []*node, sought ...*node) {
	w.Helper()
	for _, seeker := range seekers {
		for _, other := range sought {
			w.await(func() bool {
				address, _ := seeker.Locate(other.key)
				return seeker == other || address == other.address
			})
		}
	}
}

type node struct {
	*Directory
	world   *world
	config  Config
	key     crypto.PublicKey
	address string
	stop    func()
}

func (w *world) newNodes(count int) (nodes []*node) {
	for range count {
		signer, key := crypto.GenerateKey()
		config := Config{Chain: testChain, Validators: w.validators, File: filepath.Join(w.TempDir(), "peers.json"), Logger: silent, Signer: signer}
		nodes = append(nodes, &node{world: w, config: config, key: key})
	}
	return nodes
}

func listen(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// start runs a node on a new port. It is told that it listens on all interfaces, so it must learn its host. Its feed is its address.
func (n *node) start(peers ...string) {
	listener := listen(n.world.T)
	address := listener.Addr().String()
	n.address = address
	n.config.Peers = peers
	n.config.Listening = netip.AddrPortFrom(netip.IPv4Unspecified(), netip.MustParseAddrPort(address).Port())
	n.run(func(ctx context.Context, d *Directory) {
		mux := http.NewServeMux()
		mux.Handle(Path, d.Handler())
		mux.HandleFunc(ChainPath+"/feed", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, address) })
		Share(listener).Serve(ctx, mux, silent)
	})
}

func (n *node) run(serve func(context.Context, *Directory)) {
	d, err := New(n.config)
	require.NoError(n.world, err)
	n.Directory = d
	ctx, cancel := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	var failure error
	tasks.Go(func() { failure = d.Run(ctx) })
	tasks.Go(func() { serve(ctx, d) })
	n.stop = func() {
		cancel()
		tasks.Wait()
		require.NoError(n.world, failure)
	}
	n.world.Cleanup(n.stop)
}

func (n *node) announcement(serial uint64, address string) announcement {
	a := announcement{Key: n.key, Serial: serial, Address: address}
	var err error
	a.Signature, err = crypto.Sign(n.config.Signer, a.digest(n.config.Chain))
	require.NoError(n.world, err)
	return a
}

// post gives a node announcements, and returns the status of its answer.
func (n *node) post(list ...announcement) int {
	body, err := json.Marshal(list)
	require.NoError(n.world, err)
	answer := httptest.NewRecorder()
	n.Handler().ServeHTTP(answer, httptest.NewRequest(http.MethodPost, Path, bytes.NewReader(body)))
	return answer.Code
}

// feeders returns the addresses of the nodes that are behind some sources.
func feeders(ctx context.Context, sources []chain.Source) (addresses []string) {
	for _, source := range sources {
		if feed, err := source.Feed(ctx, chain.Query{}); err == nil {
			address, _ := io.ReadAll(feed)
			addresses = append(addresses, string(address))
			_ = feed.Close()
		}
	}
	return addresses
}

func TestEachValidatorKnowsOneOther(t *testing.T) {
	w := newWorld(t)
	nodes := w.newNodes(6)
	w.seat(nodes...)
	nodes[0].start()
	for i, n := range nodes[1:] {
		n.start(nodes[i].address)
	}
	w.awaitFound(nodes, nodes...)
}

func TestAllKnowOnlyAFullNodeAndRestartWithoutIt(t *testing.T) {
	w := newWorld(t)
	full := w.newNodes(1)[0]
	full.start()
	nodes := w.newNodes(3)
	w.seat(nodes...)
	for _, n := range nodes {
		n.start(full.address)
	}
	w.awaitFound(nodes, nodes...)
	_, err := nodes[0].Locate(full.key)
	require.NoError(t, err, "a configured peer is asked who it is")
	require.Len(t, nodes[0].current(), 3, "but only validators are passed on")

	full.stop()
	nodes[1].stop()
	nodes[2].stop()
	nodes[1].start()
	nodes[2].start()
	w.awaitFound(nodes, nodes...)
}

func TestTwoJoinAtOnceThroughDifferentNodes(t *testing.T) {
	w := newWorld(t)
	nodes := w.newNodes(4)
	w.seat(nodes[:2]...)
	nodes[0].start()
	nodes[1].start(nodes[0].address)
	nodes[2].start(nodes[0].address)
	nodes[3].start(nodes[1].address)
	w.awaitFound(nodes, nodes[:2]...)
	w.seat(nodes[2:]...)
	w.awaitFound(nodes, nodes...)
}

func TestAValidatorThatNobodyCanDialFindsOneThatKnowsNobody(t *testing.T) {
	w := newWorld(t)
	nodes := w.newNodes(3)
	open, full, hidden := nodes[0], nodes[1], nodes[2]
	w.seat(open, hidden)
	open.start()
	full.start(open.address)
	hidden.config.Peers = []string{full.address}
	hidden.run(func(context.Context, *Directory) {})
	w.awaitFound(nodes, open)
	_, err := open.Locate(hidden.key)
	require.ErrorIs(t, err, errNoAddress)
}

func TestAValidatorMovesWithoutItsDataAndWithItsClockSetBack(t *testing.T) {
	w := newWorld(t)
	nodes := w.newNodes(2)
	w.seat(nodes...)
	nodes[0].start()
	require.Equal(t, http.StatusOK, nodes[0].post(nodes[1].announcement(math.MaxInt64, listen(t).Addr().String())))
	nodes[1].start(nodes[0].address)
	w.awaitFound(nodes, nodes...)
}

func TestAConfiguredAddressStandsInForOneThatDoesNotWork(t *testing.T) {
	w := newWorld(t)
	nodes := w.newNodes(2)
	w.seat(nodes...)
	nodes[0].config.External = listen(t).Addr().String()
	nodes[0].start()
	nodes[1].start(nodes[0].address)
	w.await(func() bool { return len(nodes[1].current()) == 2 })
	w.awaitFound(nodes, nodes...)
}

func TestAFullNodeGoesOnWhenItsPeerDies(t *testing.T) {
	w := newWorld(t)
	nodes := w.newNodes(3)
	w.seat(nodes[:2]...)
	nodes[0].start()
	nodes[1].start(nodes[0].address)
	nodes[2].start(nodes[0].address)
	sources := nodes[2].Sources()
	w.await(func() bool { return slices.Contains(feeders(t.Context(), sources), nodes[1].address) })
	require.Equal(t, nodes[0].address, feeders(t.Context(), sources)[0])
	nodes[0].stop()
	w.await(func() bool {
		return slices.Equal(feeders(t.Context(), sources), slices.Repeat([]string{nodes[1].address}, sourceCount))
	})
}

func TestTheSourcesOfALoneValidatorAreEmptyAndDoNotFail(t *testing.T) {
	w := newWorld(t)
	n := w.newNodes(1)[0]
	w.seat(n)
	n.start()
	require.Equal(t, make([]string, sourceCount), feeders(t.Context(), n.Sources()))
}

func TestOneSourceVisitsAllPeersAndTheOthersStay(t *testing.T) {
	var answering []netip.AddrPort
	for port := range uint16(2 * sourceCount) {
		answering = append(answering, netip.AddrPortFrom(netip.IPv6Loopback(), port))
	}
	var s sources
	visited := make(map[netip.AddrPort]bool)
	for turn := range 1000 {
		s.assign(answering, time.Unix(0, 0).Add(time.Duration(turn)*roamTime))
		require.Equal(t, answering[:sourceCount-1], s.peers[:sourceCount-1])
		for _, peer := range s.peers {
			visited[peer] = true
		}
	}
	require.Len(t, visited, len(answering))
}

func TestNobodyDisplacesAnAddress(t *testing.T) {
	w := newWorld(t)
	nodes := w.newNodes(4)
	judge, honest, faulty, stranger := nodes[0], nodes[1], nodes[2], nodes[3]
	w.seat(honest, faulty)
	var err error
	judge.Directory, err = New(judge.config) // which does not run, and so calls nobody
	require.NoError(t, err)
	genuine := honest.announcement(2, "127.0.0.1:2")
	require.Equal(t, http.StatusOK, judge.post(genuine, honest.announcement(1, "127.0.0.1:1"), stranger.announcement(1, "127.0.0.1:3")))

	forged := faulty.announcement(3, "127.0.0.1:3")
	forged.Key = honest.key
	raised := honest.announcement(1, "127.0.0.1:1")
	raised.Serial = 3
	honest.config.Chain = crypto.Digest{}
	for _, bad := range []announcement{
		forged, raised, honest.announcement(3, "127.0.0.1:3"),
		faulty.announcement(1, "127.0.0.1:1/path"), faulty.announcement(1, "[::1%"+strings.Repeat("x", 300)+"]:1"), faulty.announcement(1, "[::1%<>]:1"),
	} {
		require.Equal(t, http.StatusBadRequest, judge.post(bad), bad.Address)
	}
	require.Equal(t, http.StatusBadRequest, judge.post(make([]announcement, maxUpload+2)...))
	require.Equal(t, []announcement{genuine}, judge.book.all())
}

func TestAFaultyValidatorIsOutvotedOnWhereANodeIs(t *testing.T) {
	d := &Directory{config: Config{Listening: netip.MustParseAddrPort("[::]:7")}}
	stakes := make(Stakes)
	tell := func(stake uint64, host string) {
		_, key := crypto.GenerateKey()
		stakes[key] = stake
		d.contacts = append(d.contacts, &contact{validator: key, sees: netip.MustParseAddr(host)})
	}
	require.Empty(t, d.ownAddress(stakes))
	for range 5 {
		tell(1, "127.0.0.66")
	}
	tell(10, "127.0.0.1")
	require.Equal(t, "127.0.0.1:7", d.ownAddress(stakes))
}

func TestAThirdHostGetsOnlyTheFixedRequest(t *testing.T) {
	w := newWorld(t)
	requests := make(chan string, 1000)
	third := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests <- r.Method + " " + r.URL.Path
		if len(requests)%2 == 0 {
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		} else {
			fmt.Fprint(w, "{}")
		}
	}))
	t.Cleanup(third.Close)
	nodes := w.newNodes(2)
	w.seat(nodes...)
	nodes[0].start()
	nodes[0].post(nodes[1].announcement(1, third.Listener.Addr().String()))
	w.await(func() bool { return len(requests) >= 3 })
	ctx, cancel := context.WithTimeout(t.Context(), turnTime)
	defer cancel()
	require.ErrorIs(t, nodes[0].Sources()[0].Submit(ctx, []byte("chosen")), chain.ErrRefused)
	for len(requests) > 0 {
		require.Equal(t, "GET /peers", <-requests)
	}
}

func TestChangesOfValidatorsFillNothing(t *testing.T) {
	w := newWorld(t)
	d, err := New(w.newNodes(1)[0].config)
	require.NoError(t, err)
	var last Stakes
	for range maxAnnouncements + 10 {
		n := &node{world: w, config: Config{Chain: testChain}}
		n.config.Signer, n.key = crypto.GenerateKey()
		last = Stakes{n.key: 1}
		require.NoError(t, d.book.learn([]announcement{n.announcement(1, "127.0.0.1:1")}, last))
	}
	require.Len(t, d.book.entries, maxAnnouncements)
	require.Len(t, d.book.of(last), 1)
	d.updateContacts(last)
	d.updateContacts(last)
	require.Len(t, d.contacts, 1+maxFormer)
}

func TestADamagedFileIsLearnedAnew(t *testing.T) {
	w := newWorld(t)
	nodes := w.newNodes(2)
	w.seat(nodes...)
	require.NoError(t, os.WriteFile(nodes[1].config.File, []byte(`[{"key"`), 0o600))
	nodes[0].start()
	nodes[1].start(nodes[0].address)
	w.awaitFound(nodes, nodes...)
}

func TestThePortSortsCallersPastSilentOnes(t *testing.T) {
	listener := listen(t)
	port := Share(listener)
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	serving.Go(func() { port.Serve(t.Context(), http.NotFoundHandler(), silent) })
	call := func(text string) net.Conn {
		conn, err := net.Dial("tcp", listener.Addr().String())
		require.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		_, err = io.WriteString(conn, text)
		require.NoError(t, err)
		return conn
	}
	call("")
	call("GET")
	require.NoError(t, call("\x16hello").Close())
	conn, err := port.Validators().Accept()
	require.NoError(t, err)
	_, err = conn.(syscall.Conn).SyscallConn()
	require.NoError(t, err)
	heard, err := io.ReadAll(conn)
	require.NoError(t, err)
	require.Equal(t, "\x16hello", string(heard))
	require.NoError(t, conn.Close())

	require.NoError(t, port.Validators().Close())
	answer, err := io.ReadAll(call("GET / HTTP/1.0\r\n\r\n"))
	require.NoError(t, err)
	require.Contains(t, string(answer), "404")
}

// A caller is a connection that only has an address, and can be closed.
type caller struct {
	net.Conn
	from   string
	closed bool
}

func (c *caller) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(c.from))
}
func (c *caller) Close() error {
	c.closed = true
	return nil
}

func TestAFloodDisplacesItself(t *testing.T) {
	c := crowd{limit: 3}
	callers := []*caller{{from: "127.0.0.1:1"}}
	for i := range 5 {
		callers = append(callers, &caller{from: fmt.Sprintf("[2001:db8::%d]:1", i)})
	}
	for _, conn := range callers {
		c.enter(conn)
	}
	var closed []bool
	for _, conn := range callers {
		closed = append(closed, conn.closed)
		c.leave(conn)
	}
	require.Equal(t, []bool{false, true, true, true, false, false}, closed)
	require.Empty(t, c.counts)
}
