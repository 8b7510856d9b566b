import QtQuick

Window {
    visible: true
    width: 320
    height: 240

    Rectangle {
        width: 80
        height: 80
        color: "teal"
        anchors.centerIn: parent
        RotationAnimation on rotation { to: 360; duration: 2000; loops: Animation.Infinite }
    }
}
