package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A service has the calls that a test can make.
type service struct {
	ctx       context.Context
	core      *consensus.Core
	committee *dag.Committee
	endpoint  *countingEndpoint
}

// Submit replies with the index of the commit that delivers tx.
func (s *service) Submit(tx []byte, reply *consensus.Index) (err error) {
	*reply, err = s.core.SubmitWait(s.ctx, tx)
	return err
}

// Commits replies with the encoded commits after one index and up to another.
func (s *service) Commits(span struct{ After, Last consensus.Index }, reply *[][]byte) error {
	for commit, err := range s.core.Commits(s.ctx, span.After) {
		if err != nil {
			return err
		}
		*reply = append(*reply, commit.Bytes())
		if commit.Index >= span.Last {
			break
		}
	}
	return nil
}

// Certificate replies with the certificate of a commit.
func (s *service) Certificate(index consensus.Index, reply *[]byte) (err error) {
	*reply, err = s.core.Certificate(s.ctx, index)
	return err
}

// Checkpoint replies with the checkpoint of a commit.
func (s *service) Checkpoint(index consensus.Index, reply *[]byte) (err error) {
	*reply, err = s.core.Checkpoint(s.ctx, index)
	return err
}

// Verify replies with the index of an encoded commit, if the certificate proves it.
func (s *service) Verify(proof struct{ Commit, Certificate []byte }, reply *consensus.Index) error {
	commit, err := consensus.ParseCommit(s.committee, proof.Commit)
	if err != nil {
		return err
	}
	index, digest, err := consensus.Certificate(proof.Certificate).Verify(s.committee)
	if err != nil {
		return err
	}
	if digest != commit.Digest {
		return errors.New("the certificate is of another commit")
	}
	*reply = index
	return nil
}

// Complaints replies with what the validator holds against its peers: proofs of equivocation, and invalid messages.
//
//nolint:unparam // Package rpc requires the error.
func (s *service) Complaints(_ struct{}, reply *[]string) error {
	for _, proof := range s.core.Evidence() {
		*reply = append(*reply, fmt.Sprintf("validator %d signed round %d twice", proof.First.Author, proof.First.Round))
	}
	for author, peer := range s.core.Status().Peers {
		if peer.Rejected > 0 {
			*reply = append(*reply, fmt.Sprintf("validator %d sent %d invalid messages: %v", author, peer.Rejected, peer.LastError))
		}
	}
	return nil
}

// Round replies with the highest round of any block that the validator has accepted.
//
//nolint:unparam // Package rpc requires the error.
func (s *service) Round(_ struct{}, reply *dag.Round) error {
	*reply = s.core.Status().Highest
	return nil
}

// ReadRequests replies with how often the process has asked for blocks from the log of a peer.
//
//nolint:unparam // Package rpc requires the error.
func (s *service) ReadRequests(_ struct{}, reply *int64) error {
	*reply = s.endpoint.readRequests.Load()
	return nil
}
