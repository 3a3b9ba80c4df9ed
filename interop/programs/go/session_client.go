package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log"
	"net/url"
	"time"

	"github.com/quic-go/webtransport-go"
)

// Task is one connection's work, as scripts/session-scenarios.js does it.
type Task struct {
	URL, Scenario string
	Protocols     []string
	Payloads      []Payload
	Code          webtransport.StreamErrorCode
	Info          struct {
		CloseCode webtransport.SessionErrorCode
		Reason    string
	}
}

// Payload stands for the bytes that `payload` of scripts/session-scenarios.js makes.
type Payload struct{ Size, Seed uint32 }

func (payload Payload) bytes() []byte {
	data := make([]byte, payload.Size)
	state := payload.Seed + 1
	for index := range data {
		state = state*1664525 + 1013904223
		data[index] = byte(state >> 24)
	}
	return data
}

var background = context.Background()

func runSessionClient(job *Job) {
	transport := &webtransport.Transport{
		Config:          job.sessionConfig(),
		TLSClientConfig: job.tlsConfig(false),
		QUICConfig:      job.sessionQuicConfig(),
		DialAddr:        job.dial,
	}
	var results []any
	for index, task := range job.Tasks {
		transport.ApplicationProtocols = task.Protocols
		if task.Scenario == "close" || task.Scenario == "pooled" {
			results = append(results, onOwnedConnection(job, transport, task))
			continue
		}
		response, session, err := transport.Dial(background, task.URL, nil)
		if err != nil && response != nil && task.Scenario == "connect" {
			results = append(results, object{"ready": false})
			continue
		}
		check(err)
		results = append(results, runScenario(session, task))
		if index < len(job.Tasks)-1 {
			time.Sleep(ticketWait)
		}
		session.CloseWithError(0, "")
	}
	finish(results)
}

// onOwnedConnection runs what Transport.Dial cannot: it closes its connection with the session, ahead of the capsule.
func onOwnedConnection(job *Job, transport *webtransport.Transport, task Task) any {
	address := must(url.Parse(task.URL)).Host
	conn := must(transport.NewClientConn(must(job.dial(background, address, transport.TLSClientConfig, transport.QUICConfig))))
	open := func() *webtransport.Session {
		_, session, err := conn.Dial(background, task.URL, nil)
		check(err)
		return session
	}
	if task.Scenario == "pooled" {
		return inParallel(task.Payloads, func(payload Payload) object { return echoOnNewStream(open(), payload) })
	}
	session := open()
	openLiveStream(session)
	session.CloseWithError(task.Info.CloseCode, task.Info.Reason)
	return awaitClose(session)
}

func runScenario(session *webtransport.Session, task Task) any {
	switch task.Scenario {
	case "connect":
		return object{"ready": true, "protocol": session.SessionState().ApplicationProtocol}
	case "drain":
		// webtransport-go shows no drain. The first echo comes after the capsule, and the session must go on.
		openLiveStream(session)
		fallthrough
	case "bidirectional":
		return inParallel(task.Payloads, func(payload Payload) object { return echoOnNewStream(session, payload) })
	case "incomingBidirectional":
		stream := must(session.AcceptStream(background))
		go write(stream, task.Payloads[0])
		return []object{hashOf(stream)}
	case "unidirectional":
		return inTurn(task.Payloads, func(payload Payload) object {
			go write(must(session.OpenUniStreamSync(background)), payload)
			return hashOf(must(session.AcceptUniStream(background)))
		})
	case "datagrams":
		return inTurn(task.Payloads, func(payload Payload) object { return echoDatagram(session, payload.bytes()) })
	case "reset":
		stream := openLiveStream(session)
		stream.CancelWrite(task.Code)
		_, err := io.ReadAll(stream)
		return object{"streamErrorCode": resetCode(err)}
	case "resetAtOnce":
		stream := must(session.OpenStreamSync(background))
		if task.Code == 0 {
			write(stream, Payload{})
		} else {
			stream.CancelWrite(task.Code)
		}
		return json.RawMessage(must(io.ReadAll(stream)))
	case "awaitClose":
		must(session.OpenStreamSync(background)).Write([]byte{0})
		return awaitClose(session)
	}
	log.Fatalf("There is no scenario %q", task.Scenario)
	return nil
}

func inTurn(payloads []Payload, action func(Payload) object) (results []object) {
	for _, payload := range payloads {
		results = append(results, action(payload))
	}
	return results
}

func write(stream io.WriteCloser, payload Payload) {
	must(stream.Write(payload.bytes()))
	check(stream.Close())
}

func echoOnNewStream(session *webtransport.Session, payload Payload) object {
	stream := must(session.OpenStreamSync(background))
	go write(stream, payload)
	return hashOf(stream)
}

// echoDatagram sends again after a second without the echo, and passes over late echoes of earlier datagrams.
func echoDatagram(session *webtransport.Session, datagram []byte) object {
	for {
		check(session.SendDatagram(datagram))
		ctx, cancel := context.WithTimeout(background, time.Second)
		echo, err := session.ReceiveDatagram(ctx)
		for err == nil && !bytes.Equal(echo, datagram) {
			echo, err = session.ReceiveDatagram(ctx)
		}
		cancel()
		if err == nil {
			return hashOf(bytes.NewReader(echo))
		}
	}
}

// openLiveStream waits for a first echo, so that the server is known to have the stream.
func openLiveStream(session *webtransport.Session) *webtransport.Stream {
	stream := must(session.OpenStreamSync(background))
	must(stream.Write([]byte{0}))
	must(io.ReadFull(stream, make([]byte, 1)))
	return stream
}

func awaitClose(session *webtransport.Session) object {
	_, err := session.AcceptUniStream(background)
	info := closeInfo(err)
	if info == nil {
		check(err)
	}
	return info
}
