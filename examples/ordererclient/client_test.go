package main

// These tests use scripted servers. Those of examples/orderer run this program against
// real validators.

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// scripted returns a client of a server that gives the answers in turn, and then repeats the last.
func scripted(t *testing.T, answers ...http.HandlerFunc) *client {
	var calls atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answers[min(int(calls.Add(1)), len(answers))-1](w, r)
	}))
	t.Cleanup(server.Close)
	c, err := newClient(server.URL, "secret", io.Discard)
	require.NoError(t, err)
	return c
}

func reply(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

func unavailable(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Retry-After", "1")
	w.WriteHeader(http.StatusServiceUnavailable)
}

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func TestEachAnswerHasItsOutcome(t *testing.T) {
	for want, answers := range map[outcome][]http.HandlerFunc{
		committed: {reply(200, `{"index":7}`)},
		rejected:  {reply(301, ""), reply(400, ""), reply(401, ""), reply(403, ""), reply(413, "")},
		notTaken:  {reply(408, ""), reply(429, ""), unavailable},
		unknown:   {reply(500, ""), reply(502, ""), reply(503, ""), reply(504, ""), reply(200, `{"index":7`), reply(200, "{}"), hangUp},
	} {
		for i, answer := range answers {
			got, _, err := scripted(t, answer).attempt(t.Context(), []byte("tx"))
			require.Equal(t, want, got, "answer %d: %v", i, err)
		}
	}
}

func TestAServerThatIsDownHasNotTakenTheTransaction(t *testing.T) {
	server := httptest.NewServer(nil)
	server.Close()
	c, err := newClient(server.URL, "", io.Discard)
	require.NoError(t, err)
	got, _, err := c.attempt(t.Context(), []byte("tx"))
	require.Equal(t, notTaken, got, err)
}

func TestSubmitSendsTheSameBytesUntilTheyAreCommitted(t *testing.T) {
	c := scripted(t, hangUp, unavailable, func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		assert.NoError(t, err)
		assert.Equal(t, "tx", string(body))
		assert.Equal(t, "Bearer secret", r.Header.Get("Authorization"))
		fmt.Fprint(w, `{"index":7}`)
	})
	index, err := c.submit(t.Context(), []byte("tx"))
	require.NoError(t, err)
	require.EqualValues(t, 7, index)
}

func TestOneUnknownOutcomeOutweighsLaterRefusals(t *testing.T) {
	_, err := scripted(t, unavailable, reply(401, "")).submit(t.Context(), []byte("tx"))
	require.ErrorIs(t, err, errNotCommitted)
	_, err = scripted(t, reply(504, ""), unavailable, reply(401, "")).submit(t.Context(), []byte("tx"))
	require.ErrorIs(t, err, errOutcomeUnknown)

	ctx, cancel := context.WithCancel(t.Context())
	_, err = scripted(t, func(w http.ResponseWriter, r *http.Request) {
		cancel()
		hangUp(w, r)
	}).submit(ctx, []byte("tx"))
	require.ErrorIs(t, err, errOutcomeUnknown)
}

func commitLine(index int, transactions ...[]byte) string {
	var quoted []string
	for _, tx := range transactions {
		quoted = append(quoted, `"`+base64.StdEncoding.EncodeToString(tx)+`"`)
	}
	return fmt.Sprintf(`{"index":%d,"transactions":[%s]}`+"\n", index, strings.Join(quoted, ","))
}

func TestAReaderDropsCopiesAndResumesAfterACutAndARestart(t *testing.T) {
	first, second, other := request{"ann", 1, 1}.encode(), request{"ann", 2, 10}.encode(), request{"bob", 1, 100}.encode()
	after := func(index string, answer http.HandlerFunc) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			assert.Equal(t, index, r.URL.Query().Get("after"))
			answer(w, r)
		}
	}
	file := filepath.Join(t.TempDir(), "ledger.json")
	err := scripted(t,
		after("0", reply(200, commitLine(3, first, []byte("junk"), first)+commitLine(5, second)[:30])),
		after("3", unavailable),
		after("3", reply(200, commitLine(5, second)+commitLine(9))),
		after("9", reply(410, "trimmed")),
	).read(t.Context(), file, io.Discard)
	require.ErrorContains(t, err, "410")

	var out strings.Builder
	err = scripted(t, after("9", reply(200, commitLine(12, first, second, other))), reply(401, "")).read(t.Context(), file, &out)
	require.ErrorIs(t, err, errRefused)
	require.Equal(t, "After commit 12 the total is 111.\n", out.String())
}

func TestAReaderTriesEveryServerBeforeItGivesUp(t *testing.T) {
	c := scripted(t, reply(410, ""))
	c.servers = append(c.servers, scripted(t, reply(200, commitLine(4)), reply(410, "")).servers...)
	var out strings.Builder
	require.ErrorIs(t, c.read(t.Context(), filepath.Join(t.TempDir(), "ledger.json"), &out), errRefused)
	require.Contains(t, out.String(), "After commit 4")
}

func TestMistakesAreNamedBeforeAnythingIsSent(t *testing.T) {
	foreign := filepath.Join(t.TempDir(), "other.json")
	require.NoError(t, os.WriteFile(foreign, []byte(`{"mine":true}`), 0o600))
	server := scripted(t, func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") }).servers[0].String()
	for want, args := range map[string][]string{
		"usage":           {"submit", "-servers", server, "5"},
		"not a URL":       {"submit", "-servers", "localhost:7100", "-sender", "ann", "5"},
		`amount "1.5"`:    {"submit", "-servers", server, "-sender", "ann", "5", "1.5"},
		"is not a ledger": {"read", "-servers", server, "-state", foreign},
	} {
		require.ErrorContains(t, run(t.Context(), args), want)
	}
}
