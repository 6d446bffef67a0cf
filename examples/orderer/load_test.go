package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLoadUsesTLSAndTokens(t *testing.T) {
	t.Parallel()
	c := guardedCluster(t)
	edit(t, configPath(c.dir, 0), `["localhost", "127.0.0.1", "::1"]`, `["orderer.test"]`)
	c.launch(0)
	c.with("Host", "orderer.test").awaitCode(0, "/healthz", http.StatusOK)
	load := func(flags ...string) (string, error) {
		out, err := orderer(t, append([]string{"load", "-duration", "200ms", "-clients", "2", "-verify"}, flags...)...)
		require.NotContains(t, fmt.Sprint(out, err), "secret")
		return out, err
	}
	out, err := load("-dir", c.dir)
	require.NoError(t, err)
	require.Regexp(t, `errors +0\n\nRead back commits \d+ to \d+, whole`, out)

	out, err = load("-dir", c.dir, "-submit-token-file", c.config(0).readTokensFile)
	require.Error(t, err)
	require.Contains(t, out, "status 401")
	_, err = load("-dir", c.dir, "-read-token-file", c.config(0).submitTokensFile)
	require.ErrorContains(t, err, "not one for reading")

	out, err = load("-targets", c.address(0), "-ca-file", c.config(0).tlsCertFile)
	require.Error(t, err)
	require.Contains(t, out, "cannot validate certificate for 127.0.0.1")
}

// fakeTarget answers every request with h.
func fakeTarget(t *testing.T, h http.HandlerFunc) target {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	base, err := url.Parse(server.URL)
	require.NoError(t, err)
	return target{base: base, submitToken: submitToken, transport: server.Client().Transport.(*http.Transport)}
}

func TestLoadDetectsAHistoryThatAProxyEndedCleanly(t *testing.T) {
	const first, second = `{"index":1,"transactions":["YQ=="]}` + "\n", `{"index":2,"transactions":["Yg=="]}` + "\n"
	for _, test := range []struct{ header, body, want string }{
		{"2", first + second, ""},
		{"", first + second, ""},
		{"603", first + second, "cut short: it ends with commit 2, not 603"},
		{"2", first + second[:9], "cut short after commit 1"},
		{"", first, "cut short: it ends with commit 1, but a receipt names 2"},
		{"2", second, "has commit 2 after 0"},
		{"2", first + `{"index":2}`, "have 1 transactions, but 2 were acknowledged"},
	} {
		proxy := fakeTarget(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Orderer-Last-Index", test.header)
			fmt.Fprint(w, test.body)
		})
		var promised receipts
		promised.add(proxy, receipt{2})
		promised.add(proxy, receipt{1})
		err := promised.verify(t.Context(), io.Discard)
		if test.want == "" {
			require.NoError(t, err)
		} else {
			require.ErrorContains(t, err, test.want)
		}
	}
}

func TestLoadTakesNoCutReceiptAndPrintsNoToken(t *testing.T) {
	proxy := fakeTarget(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, `{"index":12,"seen":"`, r.Header.Get("Authorization"))
	})
	_, err := proxy.submit(t.Context(), []byte("one"))
	require.ErrorContains(t, err, "Bearer TOKEN")
}

func TestLoadWaitsForAValidatorThatIsBehindTheOneThatAcknowledged(t *testing.T) {
	proxy := fakeTarget(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.RawQuery {
		case "after=0":
			w.Header().Set("Orderer-Last-Index", "1")
			fmt.Fprintln(w, `{"index":1,"transactions":["YQ=="]}`)
		case "after=1&follow=true":
			fmt.Fprintln(w, `{"index":2,"transactions":["Yg=="]}`)
			_ = http.NewResponseController(w).Flush() // the test fails without the line
			<-r.Context().Done()
		}
	})
	var promised receipts
	promised.add(proxy, receipt{1})
	promised.add(proxy, receipt{2})
	require.NoError(t, promised.verify(t.Context(), io.Discard))
}
