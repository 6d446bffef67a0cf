package chain

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A recordingProxy calls a handler without sockets, so it works in virtual time. It holds back each response until that has ended.
type recordingProxy struct {
	handler  http.Handler
	requests atomic.Int64
}

func (p *recordingProxy) RoundTrip(r *http.Request) (*http.Response, error) {
	p.requests.Add(1)
	recorder := httptest.NewRecorder()
	p.handler.ServeHTTP(recorder, r.Clone(r.Context()))
	if err := r.Context().Err(); err != nil {
		return nil, err
	}
	return recorder.Result(), nil
}

func throughRecorder(handler http.Handler) (Tracker, *recordingProxy) {
	proxy := &recordingProxy{handler: handler}
	return NewHTTPClient("http://recorder", &http.Client{Transport: proxy}), proxy
}

func sending(body []byte) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(body) })
}

// readForAWhile returns what a feed brings within a minute, and whether it has ended.
func readForAWhile(t *testing.T, source Source, q Query) (data []byte, ended bool) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	feed, err := source.Feed(ctx, q)
	require.NoError(t, err)
	data, err = io.ReadAll(feed)
	if err != nil {
		require.ErrorIs(t, err, context.DeadlineExceeded)
	}
	require.NoError(t, feed.Close())
	return data, err == nil
}

// The source is so slow that a page ends wherever it can. The chain's newest block is now an ordinary one, and now the end of an epoch.
func TestPagesJoinUpToTheFeed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		slow := tampering(w.source(0), func(ctx context.Context, p []byte) ([]byte, error) {
			return p, lifecycle.Pause(ctx, 2*tuning.PagePause)
		})
		client, _ := throughRecorder(Handler(slow))
		for _, more := range [][]string{{"a", "set 0*2", "b", "set 0*3", "c"}, {"set 0*4"}} {
			for _, tx := range more {
				w.commit(0, tx)
			}
			for _, q := range []Query{{}, {Count: 1}, {Trusted: 5, Count: 1}, {From: 1}, {From: 2, Count: 2}, {From: 5}, {Trusted: 2, From: 4, Count: 9}} {
				for _, q.HeadersOnly = range []bool{false, true} {
					want, wantEnd := readForAWhile(t, w.source(0), q)
					got, gotEnd := readForAWhile(t, client, q)
					require.Equal(t, want, got, "%+v", q)
					require.Equal(t, wantEnd, gotEnd, "%+v", q)
				}
			}
		}
	})
}

// itemOf returns an item of a feed that nobody has signed.
func itemOf(height Height, size int) []byte {
	header := &format.Header{Head: format.Head{Height: format.Height(height), Size: uint32(size)}}
	return append(format.Frame(header, true), make([]byte, size)...)
}

func TestAFeedThatNeverPausesStillComesThrough(t *testing.T) {
	for name, c := range map[string]struct {
		size  int
		pause time.Duration
	}{"fast": {100_000, 0}, "trickling": {1, tuning.PagePause / 2}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				client, proxy := throughRecorder(Handler(sourceFuncs{feed: func(ctx context.Context, q Query) (feed, error) {
					return newStream(ctx, func(ctx context.Context) ([]byte, error) {
						q.From++
						return itemOf(q.From-1, c.size), lifecycle.Pause(ctx, c.pause)
					}), nil
				}}))
				feed, err := client.Feed(t.Context(), Query{From: 1})
				require.NoError(t, err)
				for height := range Height(100) {
					want := itemOf(height+1, c.size)
					got := make([]byte, len(want))
					_, err := io.ReadFull(feed, got)
					require.NoError(t, err)
					require.True(t, bytes.Equal(want, got), "item %d", height+1)
				}
				require.NoError(t, feed.Close())
				require.Less(t, proxy.requests.Load(), int64(10))
			})
		})
	}
}

func TestAnIdleFeedCostsFewRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, proxy := throughRecorder(Handler(accepting()))
		readForAWhile(t, client, Query{})
		require.LessOrEqual(t, proxy.requests.Load(), int64(time.Minute/tuning.PollTime)+1)

		hasty, proxy := throughRecorder(sending(append([]byte{pageMark}, pageEnd{More: true}.encode()...)))
		readForAWhile(t, hasty, Query{})
		require.LessOrEqual(t, proxy.requests.Load(), int64(time.Minute/tuning.PollInterval)+1)
	})
}

func TestAPageThatIsCutIsNotTheEnd(t *testing.T) {
	page := slices.Concat([]byte{pageMark}, pieceLength(4), []byte("some"), pageEnd{}.encode())
	for size := 1; size < len(page); size++ {
		client, _ := throughRecorder(sending(page[:size]))
		feed, err := client.Feed(t.Context(), Query{})
		require.NoError(t, err)
		_, err = io.ReadAll(feed)
		require.ErrorIs(t, err, io.ErrUnexpectedEOF, "after %d bytes", size)
		require.NoError(t, feed.Close())
	}
}

func TestALaterPageTellsOfTrimmedBlocks(t *testing.T) {
	client := HTTP(serve(t, sourceFuncs{feed: func(ctx context.Context, q Query) (feed, error) {
		if q.From > 1 {
			return nil, consensus.ErrTrimmed
		}
		idle, err := accepting().Feed(ctx, q)
		return io.NopCloser(io.MultiReader(bytes.NewReader(itemOf(1, 1)), idle)), err
	}}), nil)
	feed, err := client.Feed(patiently(t), Query{From: 1})
	require.NoError(t, err)
	data, err := io.ReadAll(feed)
	require.ErrorIs(t, err, consensus.ErrTrimmed)
	require.Equal(t, itemOf(1, 1), data)
	require.NoError(t, feed.Close())
}

// Earlier releases neither send the header Accept nor heed it.
func TestAPlainFeedStillStreams(t *testing.T) {
	w := running(t, 1)
	handler := Handler(w.source(0))
	s := startSite(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Accept")
		handler.ServeHTTP(w, r)
	}))
	request, err := http.NewRequestWithContext(patiently(t), http.MethodGet, s.URL+"/feed?from=1", nil)
	require.NoError(t, err)
	response, err := s.Client().Do(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	feed, err := HTTP(s.URL, nil).Feed(patiently(t), Query{From: 1})
	require.NoError(t, err)
	defer func() { _ = feed.Close() }()

	light, err := NewVerifier(w.genesis, Header{})
	require.NoError(t, err)
	for _, reader := range []io.Reader{response.Body, feed} {
		top := w.grow(0, 2)
		var height Height
		for e, err := range light.Read(reader) {
			require.NoError(t, err)
			height = e.Header.Height
			if height == top {
				break
			}
		}
		require.Equal(t, top, height)
	}
}

// Whatever a source sends arrives as it is, in pieces of any size.
func FuzzPageWriting(f *testing.F) {
	f.Add(newSample(f).feed, uint64(1), uint64(0), false)
	f.Add(slices.Concat(itemOf(2, 3), itemOf(1, 0)), uint64(0), uint64(2), true)
	f.Add([]byte{1, 0xff, 0xff, 0xff, 0xff, 0}, uint64(1), uint64(1), true)
	f.Add([]byte{0, 0, 0, 0, 0, pageMark}, uint64(0), uint64(0), false)
	f.Fuzz(func(t *testing.T, data []byte, from, count uint64, bytewise bool) {
		synctest.Test(t, func(t *testing.T) {
			var source io.Reader = bytes.NewReader(data)
			if bytewise {
				source = iotest.OneByteReader(source)
			}
			client, _ := throughRecorder(Handler(sourceFuncs{feed: func(context.Context, Query) (feed, error) { return io.NopCloser(source), nil }}))
			got, ended := readForAWhile(t, client, Query{From: Height(from), Count: count})
			require.True(t, ended)
			require.True(t, bytes.Equal(data, got))
		})
	})
}

// Whatever a server sends, the client makes up no bytes.
func FuzzPageReading(f *testing.F) {
	f.Add(slices.Concat([]byte{pageMark}, pieceLength(1), []byte("a"), pageEnd{More: true}.encode()))
	f.Add(binary.BigEndian.AppendUint32([]byte{pageMark}, 1<<32-1))
	f.Add([]byte("plain"))
	f.Fuzz(func(t *testing.T, response []byte) {
		synctest.Test(t, func(t *testing.T) {
			rest := bytes.NewReader(response)
			client, _ := throughRecorder(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = rest.WriteTo(w) }))
			feed, err := client.Feed(t.Context(), Query{})
			require.NoError(t, err)
			got, _ := io.ReadAll(feed)
			require.LessOrEqual(t, len(got), len(response))
			require.NoError(t, feed.Close())
		})
	})
}
