package transport

import (
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestCallersSpendOnlyTheirOwnRationOfSignatures(t *testing.T) {
	const name0, name1 = "odontoceti/1/0", "odontoceti/1/1"
	passOf := func(w *world, from, to, protocol string) string {
		id, err := newIdentity(signerOf(from))
		require.NoError(w, err)
		voucher, err := id.voucher(keyOf(to), protocol)
		require.NoError(w, err)
		return voucher
	}
	for name, names := range map[string]func(*world) []string{
		"no voucher":      func(*world) []string { return []string{name1} },
		"no protocol":     func(*world) []string { return nil },
		"a stranger's":    func(w *world) []string { return []string{name1, passOf(w, "x", "a", name1)} },
		"a faulty peer's": func(w *world) []string { return []string{name1, passOf(w, "c", "a", name1)} },
		"b's for another": func(w *world) []string { return []string{name1, passOf(w, "b", "c", name1)} },
		"b's of old":      func(w *world) []string { return []string{name1, passOf(w, "b", "a", name0)} },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				signer := &flakySigner{Signer: signerOf("a")}
				a := w.epoch(w.node("a", func(c *Config) { c.Signer = signer }), 1, "b", "c")
				w.sleep(0)
				before := signer.signs.Load()
				config := w.tlsAs("x")
				config.NextProtos = names(w)
				for range 50 {
					_, err := w.callA(config)
					require.Error(w, err)
					w.sleep(time.Millisecond)
				}
				require.LessOrEqual(w, signer.signs.Load()-before, int64(rationBurst+2))

				start := time.Now()
				w.deliver(w.epoch(w.node("b"), 1, "a"), "b", a, "at the first try")
				require.Less(w, time.Since(start), minBackoff/2)
				require.EqualValues(w, 1, signer.publics.Load())
			})
		})
	}
}

type sharedLog struct {
	mu   sync.Mutex
	text []byte
}

func (l *sharedLog) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text = append(l.text, line...)
	return len(line), nil
}

func (l *sharedLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.text)
}

func TestANormalStartLogsNoWarning(t *testing.T) {
	inWorld(t, func(w *world) {
		var log sharedLog
		logger := slog.New(slog.NewTextHandler(&log, nil))
		logged := func(c *Config) { c.Logger = logger }
		a := w.epoch(w.node("a", logged), 1, "b", "c")
		w.sleep(10 * time.Second)
		late := w.node("b", logged)
		w.sleep(10 * time.Second)
		w.deliver(w.epoch(late, 1, "a"), "b", a, "here")
		w.sleep(10 * time.Second)
		require.Contains(w, log.String(), "peer connected")
		require.NotContains(w, log.String(), "WARN")
		w.sleep(startPatience)
		require.Regexp(w, `WARN msg="peer connection failed" epoch=1 peer=`+keyOf("c").String(), log.String())
	})
}

type hangingWriter chan struct{}

func (w hangingWriter) Write(line []byte) (int, error) {
	<-w
	return len(line), nil
}

func TestAHangingLoggerKeepsNobodyFromConnecting(t *testing.T) {
	inWorld(t, func(w *world) {
		hang := make(hangingWriter)
		defer close(hang)
		a := w.epoch(w.node("a", func(c *Config) { c.Logger = slog.New(slog.NewTextHandler(hang, nil)) }), 1, "b")
		w.sleep(time.Second)
		w.deliver(a, "a", w.epoch(w.node("b"), 1, "a"), "there")
		require.NoError(w, a.tcp.Close())
	})
}
