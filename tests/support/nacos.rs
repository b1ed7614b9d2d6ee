//! A mock of Nacos's gRPC interface, on loopback. Each message is JSON in a protobuf envelope.

use std::sync::{Arc, Mutex};

use bytes::{BufMut, Bytes};
use h2::RecvStream;
use h2::server::SendResponse;
use http::{HeaderMap, Request, Response};
use prost::Message;
use serde_json::{Value, json};

#[derive(Message)]
struct Envelope {
    #[prost(message, required, tag = "2")]
    metadata: Metadata,
    #[prost(message, required, tag = "3")]
    body: Body,
}

#[derive(Message)]
struct Metadata {
    #[prost(string, tag = "3")]
    kind: String,
}

#[derive(Message)]
struct Body {
    #[prost(bytes, tag = "2")]
    json: Vec<u8>,
}

/// It has one configuration, under every name.
#[derive(Clone)]
pub struct Mock {
    pub address: String,
    configuration: Arc<Mutex<Value>>,
}

impl Mock {
    pub fn start() -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = format!("127.0.0.1:{}", listener.local_addr().unwrap().port() - 1000);
        let missing = json!({ "resultCode": 500, "errorCode": 300 });
        let mock = Self { address, configuration: Arc::new(Mutex::new(missing)) };
        let server = mock.clone();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        std::thread::spawn(move || {
            runtime.block_on(async {
                let listener = tokio::net::TcpListener::from_std(listener).unwrap();
                while let Ok((socket, _)) = listener.accept().await {
                    tokio::spawn(server.clone().serve(socket));
                }
            });
        });
        mock
    }

    /// As in Nacos 2.5, an answer leaves out a type that was not given.
    pub fn publish(&self, content: &str, content_type: Option<&str>) {
        let mut configuration = json!({ "content": content, "md5": "unchecked" });
        if let Some(content_type) = content_type {
            configuration["contentType"] = content_type.into();
        }
        *self.configuration.lock().unwrap() = configuration;
    }

    async fn serve(self, socket: tokio::net::TcpStream) -> Result<(), h2::Error> {
        let mut connection = h2::server::handshake(socket).await?;
        while let Some((request, reply)) = connection.accept().await.transpose()? {
            tokio::spawn(self.clone().answer(request, reply));
        }
        Ok(())
    }

    async fn answer(
        self,
        mut request: Request<RecvStream>,
        mut reply: SendResponse<Bytes>,
    ) -> Result<(), h2::Error> {
        let head = Response::builder().header("content-type", "application/grpc");
        let mut stream = reply.send_response(head.body(()).unwrap(), false)?;
        // The client's stream for pushes has no end, so it stays open here.
        let mut frame = Vec::new();
        while let Some(data) = request.body_mut().data().await.transpose()? {
            request.body_mut().flow_control().release_capacity(data.len())?;
            frame.extend(data);
        }
        let kind = Envelope::decode(&frame[5..]).unwrap().metadata.kind;
        let mut answer = json!({
            "resultCode": 200, "errorCode": 0, "connectionId": "1", "lastModified": 1, "beta": false,
        });
        if kind == "ConfigQueryRequest" {
            let configuration = self.configuration.lock().unwrap().as_object().unwrap().clone();
            answer.as_object_mut().unwrap().extend(configuration);
        }
        let metadata = Metadata { kind: kind.replace("Request", "Response") };
        let envelope = Envelope { metadata, body: Body { json: answer.to_string().into() } };
        // A frame has a flag for compression, and then the length.
        let mut frame = vec![0];
        frame.put_u32(envelope.encoded_len() as u32);
        frame.extend(envelope.encode_to_vec());
        stream.send_data(frame.into(), false)?;
        let mut trailers = HeaderMap::new();
        trailers.insert("grpc-status", 0.into());
        stream.send_trailers(trailers)
    }
}
