package abcinode

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
)

// A Socket is an [Application] in another process, reached by CometBFT's socket protocol. Unlike
// CometBFT's own client, it returns from a call when the context is done. That closes the connection.
// It never reconnects, since an application that has restarted needs a new handshake.
type Socket interface {
	Application
	// Close hangs up. Call it after [Node.Run] has returned.
	Close() error
}

type socket struct {
	network, address          string
	consensus, mempool, query link
	fate

	// snapshot is the connection for snapshots, and nil until it is needed. An application need not expect these calls,
	// and a server hangs up after any error. So this connection fails independently of the others, and is the only one
	// that is dialed again. snapshotMu is held for each of its calls.
	snapshot   *link
	snapshotMu sync.Mutex
}

// A fate is shared by connections that fail together. When any of them fails, alive ends with the cause.
type fate struct {
	alive context.Context
	fail  context.CancelCauseFunc
}

func newFate(parent context.Context) (f fate) {
	f.alive, f.fail = context.WithCancelCause(parent)
	return f
}

// watched is an application whose death can be seen without a call.
type watched interface {
	// awaitFailure returns an errBroken, or nil once ctx is done.
	awaitFailure(ctx context.Context) error
}

// Dial connects to an application at "tcp://host:port" or "unix://path".
func Dial(ctx context.Context, address string) (Socket, error) {
	network, rest, _ := strings.Cut(address, "://")
	if network != "tcp" && network != "unix" || rest == "" {
		return nil, fmt.Errorf("abcinode: the address %q is neither tcp://host:port nor unix://path", address)
	}
	s := &socket{network: network, address: rest, fate: newFate(context.Background())}
	for _, l := range s.links() {
		if err := s.connect(ctx, l, s.fate); err != nil {
			return nil, errors.Join(fmt.Errorf("abcinode: cannot reach the application: %w", err), s.Close())
		}
	}
	return s, nil
}

func (s *socket) connect(ctx context.Context, l *link, f fate) error {
	conn, err := new(net.Dialer).DialContext(ctx, s.network, s.address)
	if err != nil {
		return err
	}
	l.fate = f
	l.conn = conn
	l.writer = bufio.NewWriter(conn)
	l.responses = make(chan *abci.Response)
	go l.read()
	return nil
}

func (s *socket) links() []*link { return []*link{&s.consensus, &s.mempool, &s.query} }

func (s *socket) askOfSnapshots(ctx context.Context, request *abci.Request) (*abci.Response, error) {
	s.snapshotMu.Lock()
	defer s.snapshotMu.Unlock()
	if s.alive.Err() != nil {
		return nil, context.Cause(s.alive)
	}
	if s.snapshot == nil || s.snapshot.alive.Err() != nil {
		l := new(link)
		f := newFate(s.alive)
		if err := s.connect(ctx, l, f); err != nil {
			return nil, f.hangUp(err)
		}
		context.AfterFunc(f.alive, func() { _ = l.conn.Close() })
		s.snapshot = l
	}
	return s.snapshot.ask(ctx, request)
}

func (s *socket) Close() (err error) {
	_ = s.hangUp(net.ErrClosed)
	for _, l := range s.links() {
		if l.conn == nil {
			continue
		}
		if failure := l.conn.Close(); !errors.Is(failure, net.ErrClosed) {
			err = errors.Join(err, failure)
		}
	}
	return err
}

// hangUp makes all calls fail, and returns the error of the first cause.
func (f fate) hangUp(cause error) error {
	f.fail(fmt.Errorf("%w: its connection failed: %w", errBroken, cause))
	return context.Cause(f.alive)
}

func (s *socket) awaitFailure(ctx context.Context) error {
	select {
	case <-s.alive.Done():
		return context.Cause(s.alive)
	case <-ctx.Done():
		return nil
	}
}

// A link is one connection, with at most one request in flight.
type link struct {
	fate
	mu        sync.Mutex
	conn      net.Conn
	writer    *bufio.Writer
	responses chan *abci.Response
}

// read goes on between calls, and so notices at once when the application dies.
func (l *link) read() {
	defer func() { _ = l.conn.Close() }()
	reader := bufio.NewReader(l.conn)
	for {
		response, err := readResponse(reader)
		if err != nil {
			_ = l.hangUp(err)
			return
		}
		select {
		case l.responses <- response:
		case <-l.alive.Done():
			return
		}
	}
}

// readResponse also reads the answer to the Flush that follows each request.
func readResponse(reader *bufio.Reader) (*abci.Response, error) {
	var response, flushed abci.Response
	if err := abci.ReadMessage(reader, &response); err != nil {
		return nil, err
	}
	if exception := response.GetException(); exception != nil { // the server hangs up after one
		return nil, fmt.Errorf("the exception %q", exception.Error)
	}
	err := abci.ReadMessage(reader, &flushed)
	if err == nil && flushed.GetFlush() == nil {
		err = errors.New("the answer to Flush was something else")
	}
	return &response, err
}

func (l *link) ask(ctx context.Context, request *abci.Request) (*abci.Response, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.alive.Err() != nil { // This request could get an earlier one's response.
		return nil, context.Cause(l.alive)
	}
	defer context.AfterFunc(ctx, func() { _ = l.conn.Close() })()
	if err := l.write(request); err != nil {
		return nil, l.hangUp(err)
	}
	select {
	case response := <-l.responses:
		return response, nil
	case <-l.alive.Done():
		return nil, context.Cause(l.alive)
	}
}

// write follows the request with a Flush, without which a server may hold its response back.
func (l *link) write(request *abci.Request) error {
	for _, message := range []*abci.Request{request, abci.ToRequestFlush()} {
		if err := abci.WriteMessage(message, l.writer); err != nil {
			return err
		}
	}
	return l.writer.Flush()
}

func (s *socket) Info(ctx context.Context, request *abci.RequestInfo) (*abci.ResponseInfo, error) {
	response, err := s.query.ask(ctx, abci.ToRequestInfo(request))
	return response.GetInfo(), err
}

func (s *socket) Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	response, err := s.query.ask(ctx, abci.ToRequestQuery(request))
	return response.GetQuery(), err
}

func (s *socket) CheckTx(ctx context.Context, request *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	response, err := s.mempool.ask(ctx, abci.ToRequestCheckTx(request))
	return response.GetCheckTx(), err
}

func (s *socket) InitChain(ctx context.Context, request *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	response, err := s.consensus.ask(ctx, abci.ToRequestInitChain(request))
	return response.GetInitChain(), err
}

func (s *socket) PrepareProposal(ctx context.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	response, err := s.consensus.ask(ctx, abci.ToRequestPrepareProposal(request))
	return response.GetPrepareProposal(), err
}

func (s *socket) ProcessProposal(ctx context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	response, err := s.consensus.ask(ctx, abci.ToRequestProcessProposal(request))
	return response.GetProcessProposal(), err
}

func (s *socket) FinalizeBlock(ctx context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	response, err := s.consensus.ask(ctx, abci.ToRequestFinalizeBlock(request))
	return response.GetFinalizeBlock(), err
}

func (s *socket) Commit(ctx context.Context, _ *abci.RequestCommit) (*abci.ResponseCommit, error) {
	response, err := s.consensus.ask(ctx, abci.ToRequestCommit())
	return response.GetCommit(), err
}

func (s *socket) ListSnapshots(ctx context.Context, request *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	response, err := s.askOfSnapshots(ctx, abci.ToRequestListSnapshots(request))
	return response.GetListSnapshots(), err
}

func (s *socket) OfferSnapshot(ctx context.Context, request *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	response, err := s.askOfSnapshots(ctx, abci.ToRequestOfferSnapshot(request))
	return response.GetOfferSnapshot(), err
}

func (s *socket) LoadSnapshotChunk(ctx context.Context, request *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	response, err := s.askOfSnapshots(ctx, abci.ToRequestLoadSnapshotChunk(request))
	return response.GetLoadSnapshotChunk(), err
}

func (s *socket) ApplySnapshotChunk(ctx context.Context, request *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	response, err := s.askOfSnapshots(ctx, abci.ToRequestApplySnapshotChunk(request))
	return response.GetApplySnapshotChunk(), err
}
