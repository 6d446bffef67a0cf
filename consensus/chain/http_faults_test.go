package chain

import (
	"bufio"
	"compress/gzip"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A site is a server on loopback that counts the connections which it has accepted.
type site struct {
	*httptest.Server
	connections atomic.Int64
}

// newSite returns one that is not started.
func newSite(t testing.TB, handler http.Handler) *site {
	s := &site{Server: httptest.NewUnstartedServer(handler)}
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			s.connections.Add(1)
		}
	}
	t.Cleanup(func() {
		s.CloseClientConnections()
		s.Close()
	})
	return s
}

func startSite(t testing.TB, handler http.Handler) *site {
	s := newSite(t, handler)
	s.Start()
	return s
}

// trust makes the default clients that are made during a test accept a site's certificate.
func (s *site) trust(t testing.TB) {
	before := http.DefaultTransport
	trusting := before.(*http.Transport).Clone()
	trusting.TLSClientConfig = s.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	http.DefaultTransport = trusting
	t.Cleanup(func() { http.DefaultTransport = before })
}

// patiently returns a context that only a test which fails outlasts.
func patiently(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	return ctx
}

// accepting takes every transaction, and has feeds that stay empty.
func accepting() sourceFuncs {
	return sourceFuncs{
		feed: func(ctx context.Context, _ Query) (feed, error) {
			return newStream(ctx, func(ctx context.Context) ([]byte, error) { return nil, hang(ctx) }), nil
		},
		submit: func(context.Context, []byte) error { return nil },
	}
}

// A divertedWriter can neither flush nor set deadlines.
type divertedWriter struct {
	http.ResponseWriter
	body io.Writer
}

func (w divertedWriter) Write(p []byte) (int, error) { return w.body.Write(p) }

// bufferingFronts are ways to serve a handler that hold back what it writes. Each returns a URL.
func bufferingFronts() map[string]func(*testing.T, http.Handler) string {
	middleware := func(serve func(http.Handler, http.ResponseWriter, *http.Request)) func(*testing.T, http.Handler) string {
		return func(t *testing.T, next http.Handler) string {
			return startSite(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { serve(next, w, r) })).URL
		}
	}
	return map[string]func(*testing.T, http.Handler) string{
		"nothing": middleware(http.Handler.ServeHTTP),
		"middleware that cannot flush": middleware(func(next http.Handler, w http.ResponseWriter, r *http.Request) {
			next.ServeHTTP(divertedWriter{w, w}, r)
		}),
		"gzip": middleware(func(next http.Handler, w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			compressor := gzip.NewWriter(w)
			next.ServeHTTP(divertedWriter{w, compressor}, r)
			_ = compressor.Close()
		}),
		"middleware that pretends to flush, and loses headers": middleware(func(next http.Handler, w http.ResponseWriter, r *http.Request) {
			recorder := httptest.NewRecorder()
			next.ServeHTTP(recorder, r)
			w.WriteHeader(recorder.Code)
			_, _ = recorder.Body.WriteTo(w)
		}),
		"a proxy that buffers all": func(t *testing.T, next http.Handler) string {
			target, err := url.Parse(startSite(t, next).URL)
			require.NoError(t, err)
			proxy := httputil.NewSingleHostReverseProxy(target)
			proxy.ErrorLog = log.New(io.Discard, "", 0)
			return startSite(t, http.TimeoutHandler(proxy, time.Minute, "")).URL
		},
		"nginx": behindNginx,
	}
}

const nginxConfig = `daemon off; master_process off; pid nginx.pid; events {}
http {
	access_log off;
	client_body_temp_path a; proxy_temp_path b; fastcgi_temp_path c; uwsgi_temp_path d; scgi_temp_path e;
	server { listen %s; location / { proxy_pass %s; proxy_ignore_headers X-Accel-Buffering; } }
}`

func behindNginx(t *testing.T, next http.Handler) string {
	program, err := exec.LookPath("/usr/sbin/nginx")
	if err != nil {
		t.Skip("nginx is not installed")
	}
	address := unusedAddress(t)
	dir := t.TempDir()
	config := filepath.Join(dir, "nginx.conf")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, nginxConfig, address, startSite(t, next).URL), 0o600))
	nginx := exec.CommandContext(t.Context(), program, "-p", dir, "-c", config, "-e", "stderr")
	require.NoError(t, nginx.Start())
	t.Cleanup(func() { _ = nginx.Wait() })
	require.Eventually(t, func() bool {
		connection, err := net.Dial("tcp", address)
		return err == nil && connection.Close() == nil
	}, 20*time.Second, 10*time.Millisecond)
	return "http://" + address
}

func unusedAddress(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, listener.Close())
	return listener.Addr().String()
}

func TestAFollowerKeepsUpBehindWhatBuffers(t *testing.T) {
	for name, front := range bufferingFronts() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := running(t, 1)
			w.grow(0, 2)
			f := w.follower(1, HTTP(front(t, Handler(w.source(0))), nil))
			defer func() { require.NoError(t, f.stop()) }()
			var delays []time.Duration
			for _, tx := range []string{"a", "b", "set 0*2", "c", "d", "e", fmt.Sprintf("%100000s", "f")} {
				height := w.commit(0, tx)
				signed := time.Now()
				_, err := f.await(patiently(t), func(v *view) bool { return v.Signed.Height >= format.Height(height) })
				require.NoError(t, err, "at height %d, with the status %+v", height, f.Status())
				delays = append(delays, time.Since(signed))
			}
			slices.Sort(delays)
			t.Log("the median delay is", delays[len(delays)/2])
		})
	}
}

func TestWavesOfSubmissionsReuseConnections(t *testing.T) {
	const waves, width = 50, 32
	for name, verdict := range map[string]error{
		"taken":             nil,
		"refused at length": fmt.Errorf("%w: %9000s", consensus.ErrQueueFull, "sorry"),
	} {
		t.Run(name, func(t *testing.T) {
			s := startSite(t, Handler(sourceFuncs{submit: func(context.Context, []byte) error { return verdict }}))
			client := HTTP(s.URL, nil)
			for range waves {
				var wave sync.WaitGroup
				for range width {
					wave.Go(func() { assert.Equal(t, verdict == nil, client.Submit(t.Context(), []byte("a")) == nil) })
				}
				wave.Wait()
			}
			t.Log(s.connections.Load(), "connections")
			require.LessOrEqual(t, s.connections.Load(), int64(3*width), "a dial may lose the race with a connection that comes free")
		})
	}
}

func TestALightClientReusesItsConnection(t *testing.T) {
	w := running(t, 1)
	height := w.commit(0, fmt.Sprintf("%100000s", "a"))
	s := startSite(t, Handler(w.source(0)))
	client := HTTP(s.URL, nil)
	light, err := NewVerifier(w.genesis, Header{})
	require.NoError(t, err)
	for range 50 {
		_, err := light.Block(t.Context(), client, height)
		require.NoError(t, err)
	}
	require.Less(t, s.connections.Load(), int64(10))
}

// A mutingListener can make the connections so far lose all that the server sends, without closing them.
type mutingListener struct {
	net.Listener
	generation atomic.Int64
}

type mutableConn struct {
	net.Conn
	muted func() bool
}

func (l *mutingListener) Accept() (net.Conn, error) {
	connection, err := l.Listener.Accept()
	born := l.generation.Load()
	return &mutableConn{connection, func() bool { return l.generation.Load() > born }}, err
}

func (c *mutableConn) Write(p []byte) (int, error) {
	if c.muted() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func TestADeadHTTP2ConnectionIsGivenUp(t *testing.T) {
	s := newSite(t, Handler(accepting()))
	listener := &mutingListener{Listener: s.Listener}
	s.Listener = listener
	s.EnableHTTP2 = true
	s.StartTLS()
	s.trust(t)
	client := HTTP(s.URL, nil)
	ctx := patiently(t)
	require.NoError(t, client.Submit(ctx, []byte("a")))

	listener.generation.Add(1)
	died := time.Now()
	err := client.Submit(ctx, []byte("b"))
	require.NoError(t, ctx.Err(), "the client has waited on")
	require.ErrorIs(t, err, consensus.ErrOutcomeUnknown)
	t.Log("it took", time.Since(died))
	require.NoError(t, client.Submit(ctx, []byte("c")))
}

func TestDeadIdleConnectionsCostOneRequest(t *testing.T) {
	const idle = 8
	var together sync.WaitGroup
	together.Add(idle)
	s := newSite(t, Handler(sourceFuncs{submit: func(_ context.Context, tx []byte) error {
		if string(tx) == "together" {
			together.Done()
			together.Wait()
		}
		return nil
	}}))
	listener := &mutingListener{Listener: s.Listener}
	s.Listener = listener
	s.Start()
	client := HTTP(s.URL, nil)
	var wave sync.WaitGroup
	for range idle {
		wave.Go(func() { assert.NoError(t, client.Submit(t.Context(), []byte("together"))) })
	}
	wave.Wait()

	listener.generation.Add(1)
	ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	defer cancel()
	require.Error(t, client.Submit(ctx, []byte("a")))
	require.NoError(t, client.Submit(patiently(t), []byte("b")))
}

func answering(status int) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
	})
}

// requireVerdict checks that an error wraps the wanted ones among those that tell the fate of a submission, and no other.
func requireVerdict(t testing.TB, err error, want ...error) {
	t.Helper()
	for _, verdict := range []error{ErrRefused, consensus.ErrInvalidTransaction, consensus.ErrQueueFull, consensus.ErrOutcomeUnknown} {
		if slices.Contains(want, verdict) {
			require.ErrorIs(t, err, verdict)
		} else {
			require.NotErrorIs(t, err, verdict)
		}
	}
}

func TestEachStatusHasItsVerdict(t *testing.T) {
	for _, c := range []struct {
		statuses []int
		want     []error
	}{
		{[]int{301, 302, 303, 307, 308, 400, 401, 403, 404, 405, 407, 408, 410, 411, 415, 421, 431, 451}, []error{ErrRefused}},
		{[]int{413}, []error{ErrRefused, consensus.ErrInvalidTransaction}},
		{[]int{422}, []error{consensus.ErrInvalidTransaction}},
		{[]int{429}, []error{consensus.ErrQueueFull}},
		{[]int{200, 204, 499, 500, 501, 502, 503, 504, 524}, []error{consensus.ErrOutcomeUnknown}},
	} {
		for _, status := range c.statuses {
			t.Run(fmt.Sprint(status), func(t *testing.T) {
				client := HTTP(startSite(t, answering(status)).URL, nil)
				requireVerdict(t, client.Submit(t.Context(), []byte("a")), c.want...)

				relayed := HTTP(serve(t, client), nil).Submit(t.Context(), []byte("a"))
				requireVerdict(t, relayed, c.want[len(c.want)-1])

				_, err := client.Feed(t.Context(), Query{})
				require.NotErrorIs(t, err, consensus.ErrOutcomeUnknown, "a feed has no transaction")
			})
		}
	}
}

// The answer comes while the upload is under way, and the server then closes the connection.
func TestAnEarlyRefusalOfALargeUploadIsARefusal(t *testing.T) {
	tx := make([]byte, consensus.MaxMessageBytes)
	client := HTTP(startSite(t, answering(http.StatusForbidden)).URL, nil)
	for range 5 {
		requireVerdict(t, client.Submit(t.Context(), tx), ErrRefused)
	}
	for _, invalid := range [][]byte{nil, append(tx, 0)} {
		requireVerdict(t, client.Submit(t.Context(), invalid), consensus.ErrInvalidTransaction)
	}
	t.Run("nginx", func(t *testing.T) {
		err := HTTP(behindNginx(t, Handler(accepting())), nil).Submit(t.Context(), tx)
		requireVerdict(t, err, ErrRefused, consensus.ErrInvalidTransaction)
	})
}

func TestADroppedClientClosesItsConnections(t *testing.T) {
	s := newSite(t, Handler(accepting()))
	var closed atomic.Bool
	s.Config.ConnState = func(_ net.Conn, state http.ConnState) { closed.Store(state == http.StateClosed) }
	s.Start()
	require.NoError(t, HTTP(s.URL, nil).Submit(t.Context(), []byte("a")))
	require.Eventually(t, func() bool {
		runtime.GC()
		return closed.Load()
	}, 20*time.Second, 10*time.Millisecond)
}

func TestASubmissionThatCannotHaveArrivedIsRefused(t *testing.T) {
	untrusted := newSite(t, Handler(accepting()))
	untrusted.StartTLS()
	plain := startSite(t, Handler(accepting()))
	login := http.NewServeMux()
	login.Handle("/transactions", answering(http.StatusFound))
	login.Handle("/elsewhere", answering(http.StatusAccepted))
	nameless := &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
		return nil, &net.DNSError{Err: "no such host", IsNotFound: true}
	}}
	for name, client := range map[string]Source{
		"nobody listens":         HTTP("http://"+unusedAddress(t), nil),
		"a bad certificate":      HTTP(untrusted.URL, nil),
		"no TLS":                 HTTP(strings.Replace(plain.URL, "http", "https", 1), nil),
		"no such host":           HTTP(plain.URL, &http.Client{Transport: nameless}),
		"a bad URL":              HTTP("::", nil),
		"a redirect is followed": HTTP(startSite(t, login).URL, &http.Client{}),
	} {
		t.Run(name, func(t *testing.T) { requireVerdict(t, client.Submit(t.Context(), []byte("a")), ErrRefused) })
	}

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	err := HTTP(plain.URL, nil).Submit(ended, []byte("a"))
	requireVerdict(t, err, ErrRefused)
	require.ErrorIs(t, err, context.Canceled)
}

// With TLS 1.3 the client has finished its handshake, and sends, before the server judges its certificate.
func TestASubmissionWithoutAClientCertificateIsRefused(t *testing.T) {
	s := newSite(t, nil)
	s.StartTLS()
	s.trust(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { require.NoError(t, listener.Close()) }()
	go func() {
		for {
			connection, err := listener.Accept()
			if err != nil {
				return
			}
			_ = tls.Server(connection, &tls.Config{Certificates: s.TLS.Certificates, ClientAuth: tls.RequireAnyClientCert}).Handshake()
			_, _ = io.Copy(io.Discard, connection) // Closing with unread data would reset the connection, and lose the alert.
			_ = connection.Close()
		}
	}()
	// If the alert comes while the request is being written, net/http reports only that it has closed the connection.
	err = net.ErrClosed
	for tries := 0; tries < 10 && errors.Is(err, net.ErrClosed); tries++ {
		err = HTTP("https://"+listener.Addr().String(), nil).Submit(patiently(t), []byte("a"))
	}
	requireVerdict(t, err, ErrRefused)
}

func TestASubmissionWithoutAnAnswerMayHaveBeenTaken(t *testing.T) {
	cutting := HTTP(startSite(t, Handler(sourceFuncs{submit: func(context.Context, []byte) error { panic(http.ErrAbortHandler) }})).URL, nil)
	requireVerdict(t, cutting.Submit(t.Context(), []byte("a")), consensus.ErrOutcomeUnknown)

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	silent := HTTP(serve(t, sourceFuncs{submit: func(request context.Context, _ []byte) error {
		cancel()
		return hang(request)
	}}), nil)
	requireVerdict(t, silent.Submit(ctx, []byte("a")), consensus.ErrOutcomeUnknown)
}

// postPart sends the head of a submission of some length and one byte of its body, and returns the status of the answer.
func postPart(t *testing.T, length int, cut bool) int {
	s := startSite(t, Handler(accepting()))
	connection, err := net.Dial("tcp", s.Listener.Addr().String())
	require.NoError(t, err)
	defer func() { require.NoError(t, connection.Close()) }()
	require.NoError(t, connection.SetDeadline(time.Now().Add(10*time.Second)))
	fmt.Fprintf(connection, "POST /transactions HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\na", length)
	if cut {
		require.NoError(t, connection.(*net.TCPConn).CloseWrite())
	}
	response, err := http.ReadResponse(bufio.NewReader(connection), nil)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	return response.StatusCode
}

func TestACutUploadIsNotCalledInvalid(t *testing.T) {
	require.Equal(t, http.StatusBadRequest, postPart(t, 100, true))
}

func TestAnOversizedUploadIsRefusedUnread(t *testing.T) {
	require.Equal(t, http.StatusUnprocessableEntity, postPart(t, consensus.MaxMessageBytes+1, false))
}

func TestOpenFeedsDoNotHoldUpAShutdown(t *testing.T) {
	source := accepting()
	idle := source.feed
	source.feed = func(ctx context.Context, q Query) (feed, error) {
		if q.From == 0 {
			return idle(ctx, q)
		}
		return newStream(ctx, func(ctx context.Context) ([]byte, error) { return []byte(strings.Repeat("a", 1<<16)), ctx.Err() }), nil
	}
	handler := Handler(source)
	// The handler outlives each server.
	for _, http2 := range []bool{false, true} {
		s := newSite(t, handler)
		s.EnableHTTP2 = http2
		s.StartTLS()
		var feeds []feed
		for from := range Height(2) {
			paged, err := HTTP(s.URL, s.Client()).Feed(t.Context(), Query{From: from})
			require.NoError(t, err)
			plain, err := s.Client().Get(fmt.Sprint(s.URL, "/feed?from=", from)) //nolint:bodyclose // below
			require.NoError(t, err)
			feeds = append(feeds, paged, plain.Body)
		}
		began := time.Now()
		require.NoError(t, s.Config.Shutdown(patiently(t)))
		t.Log("it took", time.Since(began))
		for _, f := range feeds {
			_, err := io.Copy(io.Discard, f)
			require.Error(t, err, "a feed that was cut must not seem whole")
			_ = f.Close()
		}
	}
}
