package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"strconv"
	"strings"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/quic-go/quicvarint"
	"github.com/quic-go/webtransport-go"
)

const drainSessionCapsule = 0x78ae

// sessionConfig is nil, and so without session flow control, unless the case sets limits.
func (job *Job) sessionConfig() *webtransport.Config {
	if job.SessionWindow == 0 {
		return nil
	}
	streams := job.MaxStreamsPerSession
	return &webtransport.Config{MaxIncomingData: job.SessionWindow, MaxIncomingStreams: streams, MaxIncomingUniStreams: streams}
}

// sessionQuicConfig adds the two extensions that webtransport-go requires.
func (job *Job) sessionQuicConfig() *quic.Config {
	config := job.quicConfig()
	config.EnableDatagrams = true
	config.EnableStreamResetPartialDelivery = true
	return config
}

// runSessionServer serves the WebTransport paths of interop/README.md.
func runSessionServer(job *Job) {
	server := &webtransport.Server{H3: &http3.Server{}, Config: job.sessionConfig()}
	// Benchmarks come from a page on another port.
	server.CheckOrigin = func(*http.Request) bool { return true }
	server.H3.Handler = http.HandlerFunc(func(response http.ResponseWriter, request *http.Request) {
		serve := sessionPaths[request.URL.Path]
		if serve == nil {
			http.NotFound(response, request)
			return
		}
		// The library would choose the first protocol of its own list. These paths choose the last one offered.
		if offered := request.Header.Get("wt-available-protocols"); offered != "" {
			response.Header().Set("wt-protocol", strings.TrimSpace(offered[strings.LastIndex(offered, ",")+1:]))
		}
		session, err := server.Upgrade(response, request)
		if err != nil {
			log.Print(err)
			http.Error(response, err.Error(), http.StatusBadRequest)
			return
		}
		serve(session, response, request)
	})
	listener := job.listen(job.sessionQuicConfig())
	for {
		go server.ServeQUICConn(must(listener.Accept(context.Background())))
	}
}

var sessionPaths = map[string]func(*webtransport.Session, http.ResponseWriter, *http.Request){
	"/echo": func(session *webtransport.Session, _ http.ResponseWriter, _ *http.Request) {
		echoSession(session)
	},
	"/open": func(session *webtransport.Session, _ http.ResponseWriter, _ *http.Request) {
		if stream, err := session.OpenStreamSync(session.Context()); err == nil {
			// The stream's header goes out with the first write.
			stream.Write(nil)
			go echoStream(stream, stream)
		}
		echoSession(session)
	},
	"/close": func(session *webtransport.Session, _ http.ResponseWriter, request *http.Request) {
		session.AcceptStream(session.Context())
		code, _ := strconv.Atoi(request.URL.Query().Get("code"))
		session.CloseWithError(webtransport.SessionErrorCode(code), request.URL.Query().Get("reason"))
	},
	"/drain": func(session *webtransport.Session, response http.ResponseWriter, _ *http.Request) {
		// webtransport-go has no call for it, so quic-go writes the capsule.
		connectStream := quicvarint.NewWriter(response.(http3.HTTPStreamer).HTTPStream())
		check(http3.WriteCapsule(connectStream, drainSessionCapsule, nil))
		echoSession(session)
	},
	"/tally": func(session *webtransport.Session, _ http.ResponseWriter, _ *http.Request) {
		eachStream(session.AcceptStream, func(stream *webtransport.Stream) {
			size, err := io.Copy(io.Discard, stream)
			fmt.Fprintf(stream, `{"bytes":%d,"streamErrorCode":%d}`, size, resetCode(err))
			stream.Close()
		})
	},
}

func resetCode(err error) webtransport.StreamErrorCode {
	if reset, ok := errors.AsType[*webtransport.StreamError](err); ok {
		return reset.ErrorCode
	}
	return 0
}

type sendStream interface {
	io.WriteCloser
	CancelWrite(webtransport.StreamErrorCode)
}

type receiveStream interface {
	io.Reader
	CancelRead(webtransport.StreamErrorCode)
}

func echoStream(from receiveStream, to sendStream) {
	if _, err := io.Copy(to, from); err != nil {
		to.CancelWrite(resetCode(err) + 1)
		from.CancelRead(resetCode(err))
	} else {
		to.Close()
	}
}

// eachStream returns the error that ended the session.
func eachStream[T any](accept func(context.Context) (T, error), action func(T)) error {
	for {
		stream, err := accept(context.Background())
		if err != nil {
			return err
		}
		go action(stream)
	}
}

func echoSession(session *webtransport.Session) {
	go func() {
		for {
			datagram, err := session.ReceiveDatagram(session.Context())
			if err != nil {
				return
			}
			session.SendDatagram(datagram)
		}
	}()
	go eachStream(session.AcceptUniStream, func(from *webtransport.ReceiveStream) {
		if to, err := session.OpenUniStreamSync(session.Context()); err == nil {
			echoStream(from, to)
		}
	})
	err := eachStream(session.AcceptStream, func(stream *webtransport.Stream) { echoStream(stream, stream) })
	if info := closeInfo(err); info != nil {
		report("closed", info)
	} else {
		log.Print(err)
	}
}

// closeInfo is nil unless the error stands for a WT_CLOSE_SESSION capsule.
func closeInfo(err error) object {
	if closed, ok := errors.AsType[*webtransport.SessionError](err); ok {
		return object{"closeCode": closed.ErrorCode, "reason": closed.Message}
	}
	return nil
}
