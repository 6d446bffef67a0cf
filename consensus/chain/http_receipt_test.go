package chain

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A scriptedTracker says of every transaction that it waits, until settled is closed.
type scriptedTracker struct {
	sourceFuncs
	final   Receipt
	settled chan struct{}
	// waiting counts the calls of Wait that are under way.
	waiting atomic.Int64
}

func newScriptedTracker(final Receipt) *scriptedTracker {
	return &scriptedTracker{sourceFuncs: accepting(), final: final, settled: make(chan struct{})}
}

func (s *scriptedTracker) Lookup(context.Context, crypto.Digest) (Receipt, error) {
	select {
	case <-s.settled:
		return s.final, nil
	default:
		return Receipt{Fate: FateWaiting}, nil
	}
}

func (s *scriptedTracker) AwaitReceipt(ctx context.Context, _ crypto.Digest) (Receipt, error) {
	s.waiting.Add(1)
	defer s.waiting.Add(-1)
	select {
	case <-s.settled:
		return s.final, nil
	case <-ctx.Done():
		return Receipt{}, ctx.Err()
	}
}

// A lookupFunc replaces the lookups of a tracker.
type lookupFunc struct {
	Tracker
	lookup func(context.Context, crypto.Digest) (Receipt, error)
}

func (l lookupFunc) Lookup(ctx context.Context, hash crypto.Digest) (Receipt, error) {
	return l.lookup(ctx, hash)
}

func appliedReceipt() Receipt {
	return Receipt{Fate: FateApplied, Height: 1<<63 + 1, Index: 2, Outcome: Outcome{Code: 3, Data: make([]byte, format.MaxOutcomeBytes)}}
}

func recordRequest(handler http.Handler, method, target string) *httptest.ResponseRecorder {
	recorder := httptest.NewRecorder()
	handler.ServeHTTP(recorder, httptest.NewRequest(method, target, strings.NewReader("a")))
	return recorder
}

func receiptPath() string { return "/transactions/" + TransactionHash([]byte("a")).String() }

func TestHTTPCarriesEveryFate(t *testing.T) {
	for _, want := range []Receipt{
		{Fate: FateUnknown},
		{Fate: FateWaiting},
		{Fate: FateDropped, Reason: "<script>\"é\n"},
		{Fate: FateDropped, Reason: strings.Repeat("<", tuning.ReceiptReasonBytes)},
		appliedReceipt(),
	} {
		hash := TransactionHash([]byte("a"))
		tracker := lookupFunc{newScriptedTracker(want), func(_ context.Context, asked crypto.Digest) (Receipt, error) {
			assert.Equal(t, hash, asked)
			return want, nil
		}}
		got, err := NewHTTPClient(serve(t, tracker), nil).Lookup(t.Context(), hash)
		require.NoError(t, err)
		require.Equal(t, want, got)

		response := recordRequest(Handler(tracker), http.MethodGet, receiptPath())
		require.Equal(t, http.StatusOK, response.Code)
		require.Equal(t, "no-store", response.Header().Get("Cache-Control"))
		require.Equal(t, "application/json", response.Header().Get("Content-Type"))
		require.NotContains(t, response.Body.String(), "<")
	}
}

func TestALongReasonIsCutBetweenCharacters(t *testing.T) {
	tracker := newScriptedTracker(Receipt{Fate: FateDropped, Reason: strings.Repeat("€", tuning.ReceiptBytes)})
	close(tracker.settled)
	receipt, err := Transact(t.Context(), NewHTTPClient(serve(t, tracker), nil), []byte("a"))
	require.ErrorIs(t, err, ErrDropped)
	require.Equal(t, strings.Repeat("€", tuning.ReceiptReasonBytes/len("€")), receipt.Reason)
}

func TestAWaitOutlastsManyRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const delay = time.Minute + time.Second
		tracker := newScriptedTracker(appliedReceipt())
		time.AfterFunc(delay, func() { close(tracker.settled) })
		client, proxy := throughRecorder(Handler(tracker))
		began := time.Now()
		receipt, err := Transact(t.Context(), client, []byte("a"))
		require.NoError(t, err)
		require.Equal(t, appliedReceipt(), receipt)
		require.Equal(t, delay, time.Since(began))
		require.LessOrEqual(t, proxy.requests.Load(), int64(delay/tuning.PollTime)+2)
	})
}

func TestAWaitIsPacedWhateverTheServerDoes(t *testing.T) {
	for _, server := range []http.Handler{sending([]byte(`{"fate":"waiting"}`)), answering(http.StatusTooManyRequests)} {
		synctest.Test(t, func(t *testing.T) {
			client, proxy := throughRecorder(server)
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			_, err := client.AwaitReceipt(ctx, crypto.Digest{})
			require.ErrorIs(t, err, context.DeadlineExceeded)
			require.LessOrEqual(t, proxy.requests.Load(), int64(time.Second/tuning.PollInterval)+1)
		})
	}
}

func TestAFailedWaitDoesNotDenyTheSubmission(t *testing.T) {
	for _, status := range []int{400, 403, 404, 413, 422, 502} {
		mux := http.NewServeMux()
		mux.Handle("POST /", answering(http.StatusAccepted))
		mux.Handle("GET /", answering(status))
		client, _ := throughRecorder(mux)
		_, err := Transact(t.Context(), client, []byte("a"))
		requireVerdict(t, err, consensus.ErrOutcomeUnknown)
	}
}

func TestAServerWithoutReceiptsSaysSo(t *testing.T) {
	var submitted atomic.Bool
	plain := Handler(sourceFuncs{submit: func(context.Context, []byte) error {
		submitted.Store(true)
		return nil
	}})
	relay, _ := throughRecorder(plain)
	for _, server := range []http.Handler{plain, http.NotFoundHandler(), Handler(relay)} {
		client, _ := throughRecorder(server)
		_, err := client.Lookup(t.Context(), crypto.Digest{})
		require.ErrorIs(t, err, errors.ErrUnsupported)
		_, err = client.AwaitReceipt(t.Context(), crypto.Digest{})
		require.ErrorIs(t, err, errors.ErrUnsupported)
	}
	require.Equal(t, http.StatusNotImplemented, recordRequest(plain, http.MethodPost, "/transactions?wait=1s").Code)
	require.False(t, submitted.Load())
}

func TestOnePostSubmitsAndWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		post := func(tracker Tracker, wantStatus int, want Receipt) {
			t.Helper()
			response := recordRequest(Handler(tracker), http.MethodPost, "/transactions?wait=1h")
			require.Equal(t, wantStatus, response.Code)
			got, err := decodeReceipt(response.Body)
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
		tracker := newScriptedTracker(appliedReceipt())
		began := time.Now()
		post(tracker, http.StatusAccepted, Receipt{Fate: FateWaiting})
		require.Equal(t, tuning.LongestWait, time.Since(began))

		time.AfterFunc(time.Second, func() { close(tracker.settled) })
		post(tracker, http.StatusOK, appliedReceipt())

		failing := lookupFunc{tracker, func(context.Context, crypto.Digest) (Receipt, error) { return Receipt{}, ErrRefused }}
		post(failing, http.StatusAccepted, Receipt{Fate: FateWaiting})

		tracker.submit = func(context.Context, []byte) error { return consensus.ErrInvalidTransaction }
		require.Equal(t, http.StatusUnprocessableEntity, recordRequest(Handler(tracker), http.MethodPost, "/transactions?wait=1s").Code)
	})
}

func TestWaitsAreBoundedAndHoldUpNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tracker := newScriptedTracker(appliedReceipt())
		handler := Handler(tracker)
		var requests sync.WaitGroup
		for range tuning.MaxWaits + 10 {
			requests.Go(func() { recordRequest(handler, http.MethodPost, "/transactions?wait=10s") })
		}
		synctest.Wait()
		require.EqualValues(t, tuning.MaxWaits, tracker.waiting.Load())
		began := time.Now()
		require.Equal(t, http.StatusAccepted, recordRequest(handler, http.MethodPost, "/transactions").Code)
		require.Equal(t, http.StatusOK, recordRequest(handler, http.MethodGet, receiptPath()+"?wait=10s").Code)
		require.Zero(t, time.Since(began))
		requests.Wait()
	})
}

func TestLookupsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var entered atomic.Int64
		disk := make(chan struct{})
		client, _ := throughRecorder(Handler(lookupFunc{newScriptedTracker(Receipt{}), func(context.Context, crypto.Digest) (Receipt, error) {
			entered.Add(1)
			<-disk
			return Receipt{Fate: FateUnknown}, nil
		}}))
		for range tuning.MaxLookups {
			go func() { _, _ = client.Lookup(t.Context(), crypto.Digest{}) }()
		}
		synctest.Wait()
		_, err := client.Lookup(t.Context(), crypto.Digest{})
		close(disk)
		require.ErrorIs(t, err, consensus.ErrQueueFull)
		require.EqualValues(t, tuning.MaxLookups, entered.Load())
	})
}

func TestACrowdedHandlerAnswersBeforeItsClientGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handler := Handler(sourceFuncs{submit: func(ctx context.Context, _ []byte) error { return lifecycle.Pause(ctx, time.Hour) }})
		var crowd sync.WaitGroup
		for range tuning.MaxSubmissions {
			crowd.Go(func() { recordRequest(handler, http.MethodPost, "/transactions") })
		}
		synctest.Wait()
		client, _ := throughRecorder(handler)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		requireVerdict(t, client.Submit(ctx, []byte("a")), consensus.ErrQueueFull)
		crowd.Wait()
	})
}

func TestTheHandlerRefusesBadLookups(t *testing.T) {
	handler := Handler(newScriptedTracker(Receipt{}))
	for _, target := range []string{"/transactions/abc", "/transactions/" + strings.Repeat("z", 64), receiptPath() + "?wait=-1s", receiptPath() + "?timeout=1s"} {
		response := recordRequest(handler, http.MethodGet, target)
		require.Equal(t, http.StatusBadRequest, response.Code, target)
		require.Equal(t, "no-store", response.Header().Get("Cache-Control"))
	}
}

func TestUploadsThatFailHaveTheirStatuses(t *testing.T) {
	for status, body := range map[int]io.Reader{
		http.StatusRequestTimeout:      iotest.ErrReader(os.ErrDeadlineExceeded),
		http.StatusUnprocessableEntity: io.MultiReader(bytes.NewReader(make([]byte, consensus.MaxMessageBytes+1))), // This hides the length.
	} {
		response := httptest.NewRecorder()
		Handler(accepting()).ServeHTTP(response, httptest.NewRequest(http.MethodPost, "/transactions", body))
		require.Equal(t, status, response.Code)
	}
}

func TestDoubtOutweighsEveryRefusal(t *testing.T) {
	mixed := errors.Join(ErrRefused, consensus.ErrQueueFull, consensus.ErrInvalidTransaction, consensus.ErrOutcomeUnknown)
	client, _ := throughRecorder(Handler(sourceFuncs{submit: func(context.Context, []byte) error { return mixed }}))
	requireVerdict(t, client.Submit(t.Context(), []byte("a")), consensus.ErrOutcomeUnknown)
}

func TestWaitsDoNotHoldUpAShutdown(t *testing.T) {
	tracker := newScriptedTracker(Receipt{})
	s := startSite(t, Handler(tracker))
	var requests sync.WaitGroup
	requests.Go(func() {
		_, err := NewHTTPClient(s.URL, nil).AwaitReceipt(t.Context(), crypto.Digest{})
		assert.Error(t, err)
	})
	requests.Go(func() {
		response, err := s.Client().Post(s.URL+"/transactions?wait=30s", "", strings.NewReader("a"))
		if assert.NoError(t, err) {
			assert.Equal(t, http.StatusAccepted, response.StatusCode)
			assert.NoError(t, response.Body.Close())
		}
	})
	require.Eventually(t, func() bool { return tracker.waiting.Load() == 2 }, 20*time.Second, time.Millisecond)
	require.NoError(t, s.Config.Shutdown(patiently(t)))
	requests.Wait()
}

func TestAServerIsWatchedOnceAndThenForgotten(t *testing.T) {
	var shutdowns shutdownWatch
	request := func() *http.Request {
		return httptest.NewRequestWithContext(context.WithValue(t.Context(), http.ServerContextKey, &http.Server{}), http.MethodGet, "/", nil)
	}
	for range 100 {
		r := request()
		require.Same(t, shutdowns.watch(r), shutdowns.watch(r))
	}
	runtime.GC()
	shutdowns.watch(request())
	require.Less(t, len(shutdowns.running), 10)
}

func TestTheClientRefusesBadReceipts(t *testing.T) {
	for _, body := range []string{
		"", "null", "{}", "<html>",
		`{"fate":"lost"}`,
		`{"fate":"unknown"} {}`,
		`{"fate":"applied"}`,
		`{"fate":"applied","height":1,"index":-1}`,
		fmt.Sprintf(`{"fate":"applied","height":1,"outcome":{"data":"%s"}}`, strings.Repeat("AAAA", format.MaxOutcomeBytes/3+1)),
		`{"fate":"unknown"}` + strings.Repeat(" ", tuning.ReceiptBytes),
	} {
		client, _ := throughRecorder(sending([]byte(body)))
		_, err := client.Lookup(t.Context(), crypto.Digest{})
		require.ErrorContains(t, err, "sent no receipt", "%.60s", body)
	}
}

// A receipt that the client accepts is within bounds, and a handler can pass it on as it is.
func FuzzReceiptJSON(f *testing.F) {
	f.Add([]byte(`{"fate":"applied","height":7,"index":1,"outcome":{"code":2,"data":"YQ=="}}`))
	f.Add([]byte(`{"fate":"dropped","reason":"a\ud800<","height":7}`))
	f.Add([]byte(`{"fate":"waiting","later":[]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		receipt, err := decodeReceipt(bytes.NewReader(data))
		if err != nil {
			return
		}
		require.Contains(t, []Fate{FateUnknown, FateWaiting, FateDropped, FateApplied}, receipt.Fate)
		require.Equal(t, receipt.Fate == FateApplied, receipt.Height > 0)
		require.GreaterOrEqual(t, receipt.Index, 0)
		require.LessOrEqual(t, len(receipt.Outcome.Data), format.MaxOutcomeBytes)
		require.LessOrEqual(t, len(receipt.Reason), tuning.ReceiptReasonBytes)
		require.True(t, utf8.ValidString(receipt.Reason))

		first, err := json.Marshal(receipt)
		require.NoError(t, err)
		again, err := decodeReceipt(bytes.NewReader(first))
		require.NoError(t, err)
		second, err := json.Marshal(again)
		require.NoError(t, err)
		require.Equal(t, first, second)
	})
}
