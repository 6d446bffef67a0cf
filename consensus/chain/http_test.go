package chain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// onTCP gives the hosts real sockets and files. The first n are the genesis.
func onTCP(t testing.TB, n, hosts int) *world {
	w := newWorld(t, genesisOf(n))
	validators := validatorsOf(upTo(hosts)...)
	for i := range hosts {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		tcp, err := transport.NewTCP(transport.Config{Signer: signerOf(i), Listener: listener})
		require.NoError(t, err)
		h := w.host(i)
		h.config.Network = TCP(tcp)
		h.files = Dir(t.TempDir())
		validators[i].Addr = listener.Addr().String()
		h.ledger.directory = validators
		t.Cleanup(func() { require.NoError(t, errors.Join(h.stop(), tcp.Close())) })
	}
	copy(w.genesis.Validators, validators)
	return w
}

func serve(t testing.TB, source Source) string {
	server := httptest.NewServer(http.StripPrefix("/chain", Handler(source)))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return server.URL + "/chain/"
}

func TestAChainOnTCPAndFilesWithFollowersOnHTTP(t *testing.T) {
	w := onTCP(t, 3, 4)
	w.host(3).config.Sources = []Source{HTTP(serve(t, w.source(0)), nil)}
	w.start(upTo(4)...)
	last := HTTP(serve(t, w.source(4)), nil)
	w.host(4).ledger.directory = w.host(0).ledger.directory
	f := w.follower(4, HTTP(serve(t, w.source(3)), nil))
	defer func() { require.NoError(t, f.stop()) }()
	taken := w.load([]int{2}, func() {
		w.commit(4, fmt.Sprintf("%262144s", "through two followers"))
		w.commit(0, "set 0 1 3")
	})
	require.NoError(t, w.host(1).stop())
	w.start(1)
	for _, tx := range taken {
		_, err := f.await(w.context(), func(*view) bool { return f.ledger.counts()[tx] > 0 })
		require.NoError(t, err)
	}
	height := w.commit(3, "through the new validator")
	light, err := NewVerifier(w.genesis, Header{})
	require.NoError(t, err)
	e, err := light.Block(w.context(), last, height)
	require.NoError(t, err)
	require.Equal(t, w.host(3).ledger.all()[height-1], e.Block)
	requireOnce(t, f.ledger, taken)
}

func TestHTTPCarriesErrors(t *testing.T) {
	for _, sentinel := range []error{consensus.ErrTrimmed, consensus.ErrInvalidTransaction, consensus.ErrQueueFull} {
		cause := fmt.Errorf("<b>\n%w", sentinel)
		client := HTTP(serve(t, sourceFuncs{
			func(context.Context, Query) (feed, error) { return nil, cause },
			func(context.Context, []byte) error { return cause },
		}), nil)
		_, err := client.Feed(t.Context(), Query{})
		require.ErrorIs(t, err, sentinel)
		require.NotContains(t, err.Error(), "\n")
		require.ErrorIs(t, client.Submit(t.Context(), []byte("a")), sentinel)
	}

	broken := HTTP(serve(t, sourceFuncs{feed: func(ctx context.Context, _ Query) (feed, error) {
		return newStream(ctx, func(context.Context) ([]byte, error) { return []byte("some"), chaintest.ErrCrash }), nil
	}}), nil)
	feed, err := broken.Feed(t.Context(), Query{})
	require.NoError(t, err)
	_, err = io.ReadAll(feed)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	require.NoError(t, feed.Close())
}

func TestTheHandlerRefusesBadRequests(t *testing.T) {
	for _, c := range []struct {
		method, target, body string
		status               int
	}{
		{"GET", "/feed?from=-1", "", http.StatusBadRequest},
		{"GET", "/feed?from=2&trusted=2", "", http.StatusBadRequest},
		{"GET", "/feed?trusted=18446744073709551615", "", http.StatusBadRequest},
		{"GET", "/feed?headers_only=<script>", "", http.StatusBadRequest},
		{"GET", "/feed?form=1", "", http.StatusBadRequest},
		{"POST", "/transactions?wait=false", "a", http.StatusBadRequest},
		{"POST", "/transactions?timeout=soon", "a", http.StatusBadRequest},
		{"GET", "/transactions", "", http.StatusMethodNotAllowed},
		{"POST", "/transactions", strings.Repeat("a", consensus.MaxMessageBytes+1), http.StatusUnprocessableEntity},
		{"POST", "/transactions", "a", http.StatusServiceUnavailable},
	} {
		response := httptest.NewRecorder()
		Handler(down()).ServeHTTP(response, httptest.NewRequest(c.method, c.target, strings.NewReader(c.body)))
		require.Equal(t, c.status, response.Code, c.target)
		require.Contains(t, response.Header().Get("Content-Type"), "text/plain")
	}
}

func TestTheDefaultClientFollowsNoRedirect(t *testing.T) {
	server := httptest.NewServer(http.RedirectHandler(serve(t, canned(nil))+"feed", http.StatusFound))
	defer server.Close()
	_, err := HTTP(server.URL, nil).Feed(t.Context(), Query{})
	require.ErrorContains(t, err, "302")
}

func TestIdleFeedsLockNobodyOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		w.grow(0, 1)
		handler := Handler(w.host(0))
		get := func(ctx context.Context, query string) int {
			recorder := httptest.NewRecorder()
			handler.ServeHTTP(recorder, httptest.NewRequestWithContext(ctx, http.MethodGet, "/feed?"+query, nil))
			return recorder.Code
		}
		for range tuning.MaxFeeds {
			w.background(func(ctx context.Context) {
				defer func() { _ = recover() }() // ErrAbortHandler
				get(ctx, "from=1000000000000")
			})
		}
		synctest.Wait()
		require.Equal(t, http.StatusOK, get(t.Context(), "from=1&count=1"))
	})
}

func TestAHungSourceIsTriedLastBehindAHandler(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		handler := Handler(w.follower(1, badSources()["never answers"](nil), w.source(0)))
		failed := 0
		for i := range 10 {
			recorder := httptest.NewRecorder()
			handler.ServeHTTP(recorder, httptest.NewRequest(http.MethodPost, "/transactions", bytes.NewReader(fmt.Append(nil, i))))
			if recorder.Code != http.StatusAccepted {
				failed++
			}
		}
		require.Zero(t, failed)
	})
}

func TestAFollowersHandlerTellsOfAFullQueue(t *testing.T) {
	w := newWorld(t, genesisOf(6))
	full := sourceFuncs{feed: down().feed, submit: func(ctx context.Context, _ []byte) error {
		return errors.Join(consensus.ErrQueueFull, hang(ctx))
	}}
	f := w.follower(7, HTTP(serve(t, full), nil))
	response := httptest.NewRecorder()
	Handler(f).ServeHTTP(response, httptest.NewRequest(http.MethodPost, "/transactions", strings.NewReader("a")))
	require.Equal(t, http.StatusTooManyRequests, response.Code, response.Body.String())
}
