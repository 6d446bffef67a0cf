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
	consensus, mempool, query link
}

// Dial connects to an application at "tcp://host:port" or "unix://path".
func Dial(ctx context.Context, address string) (Socket, error) {
	network, rest, _ := strings.Cut(address, "://")
	if network != "tcp" && network != "unix" || rest == "" {
		return nil, fmt.Errorf("abcinode: the address %q is neither tcp://host:port nor unix://path", address)
	}
	s := new(socket)
	for _, l := range s.links() {
		conn, err := new(net.Dialer).DialContext(ctx, network, rest)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("abcinode: cannot reach the application: %w", err), s.Close())
		}
		l.conn = conn
		l.buffer = bufio.NewReadWriter(bufio.NewReader(conn), bufio.NewWriter(conn))
	}
	return s, nil
}

func (s *socket) links() []*link { return []*link{&s.consensus, &s.mempool, &s.query} }

func (s *socket) Close() (err error) {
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

// A link is one connection, with at most one request in flight.
type link struct {
	mu     sync.Mutex
	conn   net.Conn
	buffer *bufio.ReadWriter
}

func (l *link) ask(ctx context.Context, request *abci.Request) (*abci.Response, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer context.AfterFunc(ctx, func() { _ = l.conn.Close() })()
	response, err := l.exchange(request)
	if err != nil {
		_ = l.conn.Close() // a later request could get this one's response
		return nil, fmt.Errorf("%w: its connection failed: %w", errBroken, err)
	}
	return response, nil
}

// exchange follows the request with a Flush, without which a server may hold its response back.
func (l *link) exchange(request *abci.Request) (*abci.Response, error) {
	for _, message := range []*abci.Request{request, abci.ToRequestFlush()} {
		if err := abci.WriteMessage(message, l.buffer); err != nil {
			return nil, err
		}
	}
	if err := l.buffer.Flush(); err != nil {
		return nil, err
	}
	var response, flushed abci.Response
	if err := abci.ReadMessage(l.buffer, &response); err != nil {
		return nil, err
	}
	if exception := response.GetException(); exception != nil { // the server hangs up after one
		return nil, fmt.Errorf("the exception %q", exception.Error)
	}
	err := abci.ReadMessage(l.buffer, &flushed)
	if err == nil && flushed.GetFlush() == nil {
		err = errors.New("the answer to Flush was something else")
	}
	return &response, err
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
